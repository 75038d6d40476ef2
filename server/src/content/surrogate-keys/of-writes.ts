/**
 * The surrogate keys that a write purges. For each dependency that the write invalidates, they must include a key that
 * of-reads.ts gives to responses with that dependency.
 */
import type { Invalidation } from '../../core/invalidation/invalidation';
import { isFlag, mentionOf, tableOf, undeferred, unknownRows } from '../../core/tags/tags';
import { dependenciesInvalidatedBy } from '../dependencies/of-writes';
import type { Effect } from '../resolve/cascades';
import { everyOwnerOf } from '../resolve/component-owners';
import { isDraftRow, type KnownRows, type RowRef } from '../resolve/known-rows';
import type { Tables } from '../schema/tables';
import type { KeySchema } from './key-schema';
import * as surrogate from './keys';
import { type Meaning, meaningOf, type Type, typesOf } from './meaning';
import { placeOf } from './row-owners';
import { wholeType, widenPurge } from './widening';

/** The purge queue adds one more key, which makes 50 for one write. */
const MOST_KEYS = 49;

const wholeTypes = (types: readonly Type[]): string[] => types.flatMap(({ name }) => wholeType(name));

/**
 * The surrogate keys to purge for tags that come without changed rows to inspect: tags that code asks to invalidate,
 * and tags that another release has stored.
 */
export function surrogateKeysOfRequested(tags: Iterable<string>, { tables, flags }: KeySchema): Set<string> {
  const keysOf = (tag: string): string[] => {
    const table = tableOf(tag);
    const meaning = table === undefined ? undefined : meaningOf(unknownRows(table), tables);
    if (meaning && 'types' in meaning) return wholeTypes(meaning.types);
    const key = isFlag(tag) ? flags.of(tag) : tag;
    return key === tag ? [tag] : [mentionOf(tag), key];
  };
  return new Set([...tags].map(undeferred).flatMap(keysOf));
}

function createdIn(effects: readonly Effect[]): (ref: RowRef) => boolean {
  const created = new Set<string>();
  for (const effect of effects) {
    if (effect.kind !== 'rows') continue;
    for (const { before, after } of effect.rows) if (!before) created.add(placeOf(effect.table, String(after?.id)));
  }
  return ({ table, id }) => created.has(placeOf(table.name, id));
}

async function surrogateKeysOfRows(
  rows: readonly RowRef[],
  effects: readonly Effect[],
  known: KnownRows,
): Promise<string[]> {
  const isNew = createdIn(effects);
  const { owningRows, orphans } = await everyOwnerOf(rows, effects, known, isNew);
  await known.load(owningRows.filter(({ table }) => table.draftAndPublish));

  const ofOwners = owningRows.flatMap((ref) => {
    const { name, draftAndPublish } = ref.table;
    const drafts = known.versions(ref).map((row) => isDraftRow(ref.table, row));
    const mayBe = (isDraft: boolean): boolean => drafts.length === 0 || drafts.includes(isDraft);
    // A new entry needs no key of its own: no response can have shown the entry, and a response that asked for its id
    // carries the type-wide key.
    const published = [surrogate.anyPublished(name), ...(isNew(ref) ? [] : [surrogate.entry(name, ref.id)])];
    return [...(mayBe(false) ? published : []), ...(draftAndPublish && mayBe(true) ? [surrogate.anyDraft(name)] : [])];
  });
  // If a link lacks its component's type, the owner is not found here, although a populate still shows the component.
  return [...ofOwners, ...orphans.flatMap(({ table }) => wholeTypes(typesOf(table, known.tables)))];
}

/**
 * A response with this meaning carries all these keys, so purging one is enough. Draft keys come first, because they
 * purge the fewest responses.
 */
function choicesFor({ types, status }: Extract<Meaning, { kind: 'some' }>): string[] {
  const withDrafts = status === 'published' ? [] : types.filter(({ draftAndPublish }) => draftAndPublish);
  return [
    ...withDrafts.map(({ name }) => surrogate.anyDraft(name)),
    ...(status === 'draft' ? [] : types.map(({ name }) => surrogate.anyPublished(name))),
  ];
}

/**
 * Whether a cascade is already covered by row changes. The links to an entry are read before the entry is deleted, and
 * are recorded as changes of their own. The cascade would only add every type that could have had such a link.
 */
function isShownByRows(effect: Effect, tables: Tables): boolean {
  if (effect.kind !== 'dropped-links' || !effect.ids) return false;
  const { target } = tables.named(effect.table)?.link ?? {};
  const isElement = (uid: string): boolean => tables.of(uid)?.role === 'element';
  return target?.column === effect.column && !target.typeColumn && [...target.uids].every(isElement);
}

/** The surrogate keys to purge for a transaction, given its effects and what its changed elements invalidate. */
export async function surrogateKeysToPurge(
  { flags, tags: ofElements }: Invalidation,
  effects: readonly Effect[],
  known: KnownRows,
  keySchema: KeySchema,
): Promise<string[]> {
  const relevant = effects.filter((effect) => !isShownByRows(effect, keySchema.tables));
  const tags = [...ofElements, ...dependenciesInvalidatedBy(relevant, keySchema.tables, known.isDraft)];
  const meanings = tags.flatMap((tag) => meaningOf(tag, keySchema.tables) ?? []);
  const rows = meanings.filter((meaning) => meaning.kind === 'row');
  const purged = new Set(await surrogateKeysOfRows(rows, effects, known));
  for (const flag of flags) if (!keySchema.flags.isLeftToItsType(flag)) purged.add(keySchema.flags.of(flag));

  for (const meaning of meanings) {
    if (meaning.kind === 'all') for (const key of wholeTypes(meaning.types)) purged.add(key);
    // `withDrafts` comes from a tag for any status. A write also invalidates the tag for the row's own status, which
    // gives the right key.
    if (meaning.kind === 'name' && !meaning.withDrafts) purged.add(meaning.key);
  }
  for (const meaning of meanings) {
    const choices = meaning.kind === 'some' ? choicesFor(meaning) : [];
    if (choices[0] && !choices.some((key) => purged.has(key))) purged.add(choices[0]);
  }

  const others = tags.filter((tag) => tableOf(tag) === undefined);
  const mentions = flags.filter((flag) => !purged.has(flag)).map(mentionOf);
  return [...widenPurge(purged, MOST_KEYS), ...surrogateKeysOfRequested(others, keySchema), ...mentions];
}
