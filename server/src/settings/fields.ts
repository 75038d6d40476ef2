/** How each editable setting is read from what an admin typed, and where it lives in `Settings`. */
import type { Settings } from '../config';
import { boolean, listOf, text } from '../config/values';
import type { SettingName, SettingValue } from '../contracts';
import { parseDuration } from '../core/support/durations';
import { InputError, quote } from '../core/support/errors';
import { isListed } from '../http/request/query';
import { Glob } from './glob';

const MOST_ITEMS = 100;
const ITEM_LENGTH = 200;
/** Ignoring one of these would give one query the answer to another. */
const STRAPI_PARAMETERS = `filters sort fields populate pagination status locale publicationState publicationFilter
  hasPublishedVersion preview _q start limit page pageSize`.split(/\s+/);

interface Field {
  /** The value in effect, as the form shows it. */
  show(settings: Settings): SettingValue;
  /** Throws for a bad value. Otherwise returns a function that applies the value. */
  parse(value: SettingValue): (settings: Settings) => void;
}

function itemsOf(value: SettingValue): string[] {
  const items = listOf(text)(text(value).split('\n'));
  if (items.length > MOST_ITEMS)
    throw new InputError(`There are ${items.length} lines, and the limit is ${MOST_ITEMS}.`);
  const long = items.find((item) => item.length > ITEM_LENGTH);
  if (long) throw new InputError(`${quote(long)} is longer than ${ITEM_LENGTH} characters.`);
  return items;
}

function parameter(name: string): string {
  if (!/^[\w.-]*\*?$/.test(name))
    throw new InputError(`${quote(name)} is not a parameter's name. Give one on each line. It may end in *.`);
  const needed = STRAPI_PARAMETERS.find((own) => isListed(own, [name]));
  if (needed) throw new InputError(`${quote(name)} would ignore ${quote(needed)}, which changes Strapi's answer.`);
  return name;
}

function switchOf<Key extends string>(holder: (settings: Settings) => Record<Key, boolean>, key: Key): Field {
  return {
    show: (settings) => holder(settings)[key],
    parse(value) {
      const isOn = boolean(value);
      return (settings) => void (holder(settings)[key] = isOn);
    },
  };
}

function durationOf(section: 'responses' | 'graphql'): Field {
  return {
    show({ [section]: { duration } }) {
      if (duration === undefined) return '';
      return duration === Infinity ? '0' : `${duration / 1000}s`;
    },
    parse(value) {
      const duration = text(value).trim() === '' ? undefined : parseDuration(value);
      return (settings) => void (settings[section].duration = duration);
    },
  };
}

function responsesList<Key extends 'include' | 'exclude' | 'ignoreParameters'>(
  key: Key,
  parse: (items: string[]) => Settings['responses'][Key],
): Field {
  return {
    show: ({ responses }) => responses[key].map(String).join('\n'),
    parse(value) {
      const list = parse(itemsOf(value));
      return ({ responses }) => void (responses[key] = list);
    },
  };
}

const globs = (items: string[]): Glob[] => items.map((item) => new Glob(item));

export const FIELDS: Record<SettingName, Field> = {
  'responses.enabled': switchOf(({ responses }) => responses, 'enabled'),
  'graphql.enabled': switchOf(({ graphql }) => graphql, 'enabled'),
  observe: switchOf((settings) => settings, 'observe'),
  'responses.duration': durationOf('responses'),
  'graphql.duration': durationOf('graphql'),
  'responses.include': responsesList('include', globs),
  'responses.exclude': responsesList('exclude', globs),
  'responses.ignoreParameters': responsesList('ignoreParameters', (names) => names.map(parameter)),
};
