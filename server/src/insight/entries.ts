import { ownerTypesOf } from '../content/resolve/elements';
import { schemasOf } from '../content/schema/tables';
import { CORE_STORE } from '../content/schema/uids';
import { ELEMENT_KINDS } from '../content/sources/ids';
import type { EntriesResponse, Entry, Overview } from '../contracts';
import type { Fragment } from '../core/store/store';
import { fold, kindOf } from '../core/tags/flags';
import { isFlag, tableOf, undeferred, wholeTable } from '../core/tags/tags';
import type { Runtime } from '../runtime';

const PAGE_SIZE = 20;
const FLAGS_SHOWN = 12;
const STRIDE = 2000;

/** Pauses now and then, so that a long list does not hold up requests. False if the store cannot list. */
async function walk({ store }: Runtime, visit: (key: string, fragment: Fragment) => void): Promise<boolean> {
  // This also brings the instance up to date with the others' invalidations.
  const isReachable = (await store.position()) !== undefined;
  const fragments = store.list();
  let count = 0;
  for (const [key, fragment] of (isReachable && fragments) || []) {
    visit(key, fragment);
    if ((count += 1) % STRIDE === 0) await new Promise(setImmediate);
  }
  return fragments !== undefined;
}

export async function measureEntries(runtime: Runtime): Promise<Overview['entries']> {
  const size = { count: 0, bytes: 0 };
  const canList = await walk(runtime, (_key, { body }) => {
    size.count += 1;
    size.bytes += body.length;
  });
  return canList ? size : undefined;
}

/** Links and components go by the type that owns them, which is the name that an editor knows. */
function dependenciesOf({ strapi, content: { tables } }: Runtime, tags: readonly string[]): Entry['dependencies'] {
  const schemas = schemasOf(strapi);
  const names = new Map<string, boolean>();
  const read = [...new Set(tags.flatMap((tag) => tableOf(tag) ?? []))];

  for (const name of read) {
    const table = tables.named(name);
    const isPart = table?.role === 'link' || table?.role === 'component';
    const owners = table && isPart ? ownerTypesOf(table, tables) : [table];
    if (isPart && owners.some((owner) => owner && read.includes(owner.name))) continue;

    for (const owner of owners) {
      const title = owner?.uid === CORE_STORE ? 'Settings' : (schemas.get(owner?.uid ?? '')?.info.displayName ?? name);
      names.set(title, (names.get(title) ?? false) || (!isPart && tags.includes(wholeTable(name))));
    }
  }
  return [...names].map(([name, isWhole]) => ({ name, isWhole })).sort((a, b) => a.name.localeCompare(b.name));
}

async function createIsFired({ strapi, sourceFlags }: Runtime): Promise<(flag: string) => boolean> {
  const schemas = [...schemasOf(strapi).values()];
  const exact = new Set([
    ...[...(await sourceFlags.effective()).values()].flat(),
    ...schemas.map(({ uid }) => fold(`element:${uid}`)),
  ]);
  const kinds = new Set<string | undefined>([
    ...ELEMENT_KINDS,
    'element',
    ...schemas.flatMap(({ info }) => info.singularName ?? []),
  ]);
  return (flag) => exact.has(flag) || kinds.has(kindOf(flag));
}

/** Never the bodies: they may hold what only one caller may see. */
export async function listEntries(runtime: Runtime, search: string, page: number): Promise<EntriesResponse> {
  const [text, flagText] = [search.trim().toLowerCase(), fold(search.trim())];
  const hasFlag = (tag: string): boolean =>
    tag.includes(flagText) && isFlag(undeferred(tag)) && undeferred(tag).includes(flagText);
  const found: [string, Fragment][] = [];
  let total = 0;

  const canList = await walk(runtime, (key, fragment) => {
    if (text && !fragment.about?.label.toLowerCase().includes(text) && !fragment.tags.some(hasFlag)) return;
    // A page past the end shows the last one.
    if (total < page * PAGE_SIZE && total % PAGE_SIZE === 0) found.length = 0;
    if (total < page * PAGE_SIZE) found.push([key, fragment]);
    total += 1;
  });

  const isFired = await createIsFired(runtime);
  const entries = found.map(([key, { body, tags: stored, expiresAt, about }]): Entry => {
    const tags = stored.map(undeferred);
    const flags = tags.filter(isFlag);
    return {
      key,
      kind: key.startsWith('response:') ? 'response' : 'fragment',
      label: about?.label ?? key,
      storedAt: about?.storedAt,
      expiresAt: expiresAt === Infinity ? undefined : expiresAt,
      bytes: body.length,
      flags: flags.slice(0, FLAGS_SHOWN).map((flag) => ({ flag, isFired: isFired(flag) })),
      moreFlags: Math.max(0, flags.length - FLAGS_SHOWN),
      dependencies: dependenciesOf(runtime, tags),
    };
  });
  const pageCount = Math.max(1, Math.ceil(total / PAGE_SIZE));
  return { entries: canList ? entries : undefined, total, page: Math.min(page, pageCount), pageCount };
}
