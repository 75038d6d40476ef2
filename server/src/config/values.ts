/** Schemas for single settings. Values often come from `.env`, so each accepts text, and empty text means unset. */
import { z } from 'zod';

import { parseDuration } from '../core/support/durations';
import { InputError, messageOf, quote } from '../core/support/errors';

export const isUnset = (value: unknown): boolean => value === undefined || value === null || value === '';
const trimmed = (value: unknown): unknown => (typeof value === 'string' ? value.trim() : value);

/** `parse` gets a value that is set, and throws if it is bad. */
export function optional<T>(parse: (value: unknown) => T) {
  return z
    .unknown()
    .optional()
    .transform((input, context): T | undefined => {
      const value = trimmed(input);
      try {
        return isUnset(value) ? undefined : parse(value);
      } catch (error) {
        context.addIssue({ code: 'custom', message: messageOf(error) });
        return z.NEVER;
      }
    });
}

export function setting<T>(parse: (value: unknown) => T, fallback: unknown) {
  return optional(parse).transform((value) => value ?? parse(fallback));
}

export function required<T>(parse: (value: unknown) => T) {
  return optional(parse).transform((value, context) => {
    if (value !== undefined && value !== null) return value;
    context.addIssue({ code: 'custom', message: 'It is missing or empty.' });
    return z.NEVER;
  });
}

export function section<Shape extends z.ZodRawShape>(shape: Shape) {
  const error = (issue: z.core.$ZodRawIssue): string =>
    issue.code === 'unrecognized_keys'
      ? `Unknown key ${issue.keys.map(quote).join(', ')}. The keys are ${Object.keys(shape).join(', ')}.`
      : `Expected an object, but got ${quote(issue.input)}.`;
  return z.preprocess((value) => value ?? {}, z.strictObject(shape, { error }));
}

export function expected(what: string, value: unknown): never {
  throw new InputError(`Expected ${what}, but got ${quote(value)}.`);
}

export function boolean(value: unknown): boolean {
  const text = String(value).toLowerCase();
  if (text === 'true' || text === '1') return true;
  return text === 'false' || text === '0' ? false : expected('true or false', value);
}

export function text(value: unknown): string {
  return typeof value === 'string' || typeof value === 'number' ? String(value) : expected('text', value);
}

export function count(value: unknown): number {
  const number = typeof value === 'string' ? Number(value) : value;
  return typeof number === 'number' && Number.isInteger(number) && number > 0 && number < 2 ** 31
    ? number
    : expected('a whole number above 0', value);
}

export function oneOf<const T extends string>(...choices: T[]): (value: unknown) => T {
  return (value) =>
    choices.find((choice) => typeof value === 'string' && choice === value.toLowerCase()) ??
    expected(choices.map(quote).join(' or '), value);
}

/** Text is split at commas. */
export function listOf<T>(parse: (item: unknown) => T): (value: unknown) => T[] {
  return (value) => {
    const items: unknown[] = typeof value === 'string' ? value.split(',') : [value].flat();
    return items
      .map(trimmed)
      .filter((item) => item !== '')
      .map(parse);
  };
}

export function bytes(value: unknown): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([kmg]?)(?:i?b)?$/.exec(text(value).toLowerCase()) ?? [];
  const size = Math.floor(Number(amount) * 1024 ** (unit ? 'kmg'.indexOf(unit) + 1 : 0));
  return size >= 1024 ? size : expected('a size of 1kb or more, such as "128mb"', value);
}

/** For durations where 0 means none, not forever. */
export function span(value: unknown): number {
  const ms = parseDuration(value);
  return ms === Infinity ? 0 : ms;
}

/** A regular expression from the config, or a glob from the admin panel. */
export interface PathPattern {
  test(path: string): boolean;
  toString(): string;
}

/** Case-insensitive, like Strapi's router. A single pattern needs no array, and is not split at commas. */
export function patterns(value: unknown): PathPattern[] {
  return [value].flat().map((item) => {
    if (item instanceof RegExp) return new RegExp(item.source, `${item.flags.replace(/[giy]/g, '')}i`);
    return typeof item === 'string' && item.trim()
      ? new RegExp(item.trim(), 'i')
      : expected('a regular expression', item);
  });
}
