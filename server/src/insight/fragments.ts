import type { Core } from '@strapi/strapi';

import type { Content } from '../content';
import { schemasOf } from '../content/schema/tables';
import { ELEMENT_KINDS } from '../content/sources/ids';
import type { SourceFlags } from '../content/sources/source-flags';
import type { CachedItem, FragmentsResponse, Overview } from '../contracts';
import type { GuardedStore } from '../core/store/guarded-store';
import { kindOfKey } from '../core/store/keys';
import type { Fragment } from '../core/store/store';
import { fold, kindOf } from '../core/tags/flags';
import { isFlag, undeferred } from '../core/tags/tags';
import { describeRead, shownOf, typesReadBy } from './dependencies';
import { instanceName } from './instance';
import { lookUpTitles } from './titles';
import { nearMatchOf } from './typos';

const PAGE_SIZE = 20;
const FLAGS_SHOWN = 12;
const FRAGMENTS_BETWEEN_PAUSES = 2000;

export interface Parts {
  readonly strapi: Core.Strapi;
  readonly store: Pick<GuardedStore, 'position' | 'list'>;
  readonly content: Pick<Content, 'tables'>;
  readonly sourceFlags: Pick<SourceFlags, 'effective'>;
}

/** Pauses now and then, so that a long list does not hold up requests. False if the store cannot list. */
async function walk({ store }: Parts, visit: (key: string, fragment: Fragment) => void): Promise<boolean> {
  // Reading the position also applies other instances' invalidations.
  const isReachable = (await store.position()) !== undefined;
  const fragments = store.list();
  let count = 0;
  for (const [key, fragment] of (isReachable && fragments) || []) {
    visit(key, fragment);
    count += 1;
    if (count % FRAGMENTS_BETWEEN_PAUSES === 0) await new Promise(setImmediate);
  }
  return fragments !== undefined;
}

export async function measureFragments(parts: Parts): Promise<Overview['entries']> {
  const size = { count: 0, bytes: 0 };
  const canList = await walk(parts, (_key, { body }) => {
    size.count += 1;
    size.bytes += body.length;
  });
  return canList ? size : undefined;
}

async function createFlagCheck({ strapi, sourceFlags }: Parts): Promise<(flag: string) => CachedItem['flags'][number]> {
  const ofSources = [...(await sourceFlags.effective()).values()].flat();
  const schemas = [...schemasOf(strapi).values()];
  const exact = new Set([...ofSources, ...schemas.map(({ uid }) => fold(`element:${uid}`))]);
  const kinds = new Set<string | undefined>([
    ...ELEMENT_KINDS,
    'element',
    ...schemas.flatMap(({ info }) => info.singularName ?? []),
  ]);
  return (flag) => {
    const isFired = exact.has(flag) || kinds.has(kindOf(flag));
    return { flag, isFired, nearMatch: isFired ? undefined : nearMatchOf(flag, ofSources) };
  };
}

/** One page of the cached fragments and responses. Bodies are left out, since they may be private to one caller. */
export async function listFragments(
  parts: Parts,
  search: string,
  page: number,
  ability: unknown,
): Promise<FragmentsResponse> {
  const [text, flagText] = [search.trim().toLowerCase(), fold(search.trim())];
  const hasFlag = (tag: string): boolean =>
    tag.includes(flagText) && isFlag(undeferred(tag)) && undeferred(tag).includes(flagText);
  const found: [string, Fragment][] = [];
  let total = 0;

  const canList = await walk(parts, (key, fragment) => {
    if (text && !fragment.about?.label.toLowerCase().includes(text) && !fragment.tags.some(hasFlag)) return;
    // A page past the end shows the last one.
    if (total < page * PAGE_SIZE && total % PAGE_SIZE === 0) found.length = 0;
    if (total < page * PAGE_SIZE) found.push([key, fragment]);
    total += 1;
  });

  const checkFlag = await createFlagCheck(parts);
  const schemas = schemasOf(parts.strapi);
  const reads = found.map(([, { tags }]) => typesReadBy(tags.map(undeferred), parts.content.tables, schemas));
  const titleOf = await lookUpTitles(parts.strapi, ability, reads.flat().flatMap(shownOf));
  const items = found.map(([key, { body, tags, expiresAt, about }], index): CachedItem => {
    const flags = tags.map(undeferred).filter(isFlag);
    return {
      key,
      kind: kindOfKey(key),
      label: about?.label ?? key,
      storedAt: about?.storedAt,
      expiresAt: expiresAt === Infinity ? undefined : expiresAt,
      bytes: body.length,
      flags: flags.slice(0, FLAGS_SHOWN).map(checkFlag),
      moreFlags: Math.max(0, flags.length - FLAGS_SHOWN),
      dependencies: (reads[index] ?? []).map((read) => describeRead(read, titleOf)),
    };
  });
  const pageCount = Math.max(1, Math.ceil(total / PAGE_SIZE));
  return {
    instance: instanceName(),
    entries: canList ? items : undefined,
    total,
    page: Math.min(page, pageCount),
    pageCount,
  };
}
