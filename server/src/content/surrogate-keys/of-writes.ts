/** The writer's side: the names that are purged. For each dependency that it fires, it must meet of-reads.ts. */
import type { Invalidation } from '../../core/invalidation/invalidation';
import { isFlag, mentionOf, tableOf, undeferred, unknownRows } from '../../core/tags/tags';
import { dependenciesInvalidatedBy } from '../dependencies/of-writes';
import type { Effect } from '../resolve/cascades';
import { everyOwnerOf } from '../resolve/component-owners';
import { isDraftRow, type KnownRows, type RowRef } from '../resolve/known-rows';
import type { Tables } from '../schema/tables';
import { type Meaning, meaningOf, type Type, typesOf } from './meaning';
import * as surrogate from './keys';
import type { KeySchema } from './key-schema';
import { placeOf } from './row-owners';
import { wholeType, widenPurge } from './widening';

/** With the tag that the queue adds, one write sends at most 50. */
const MOST_NAMES = 49;

const wholeTypes = (types: readonly Type[]): string[] => types.flatMap(({ name }) => wholeType(name));

/** For tags that come with no write to look at: those that code asks for, and those that another release has stored. */
export function surrogateKeysOfRequested(tags: Iterable<string>, { tables, flags }: KeySchema): Set<string> {
  const namesOf = (tag: string): string[] => {
    const table = tableOf(tag);
    const meaning = table === undefined ? undefined : meaningOf(unknownRows(table), tables);
    if (meaning && 'types' in meaning) return wholeTypes(meaning.types);
    const name = isFlag(tag) ? flags.of(tag) : tag;
    return name === tag ? [tag] : [mentionOf(tag), name];
  };
  return new Set([...tags].map(undeferred).flatMap(namesOf));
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
    // No response can have shown a new entry, and one that asked for its id names the type.
    const published = [surrogate.anyPublished(name), ...(isNew(ref) ? [] : [surrogate.entry(name, ref.id)])];
    return [...(mayBe(false) ? published : []), ...(draftAndPublish && mayBe(true) ? [surrogate.anyDraft(name)] : [])];
  });
  // A link that does not say its component's type hides the holder from a writer, but not from a populate.
  return [...ofOwners, ...orphans.flatMap(({ table }) => wholeTypes(typesOf(table, known.tables)))];
}

/** A response with this meaning carries all of these, so any one will do. Drafts come first, as they purge the least. */
function choicesFor({ types, status }: Extract<Meaning, { kind: 'some' }>): string[] {
  const withDrafts = status === 'published' ? [] : types.filter(({ draftAndPublish }) => draftAndPublish);
  return [
    ...withDrafts.map(({ name }) => surrogate.anyDraft(name)),
    ...(status === 'draft' ? [] : types.map(({ name }) => surrogate.anyPublished(name))),
  ];
}

/**
 * The links that point to an entry are read before it is deleted, and are changes of their own. Their cascade would
 * only add every type that could have had one.
 */
function isShownByRows(effect: Effect, tables: Tables): boolean {
  if (effect.kind !== 'dropped-links' || !effect.ids) return false;
  const { target } = tables.named(effect.table)?.link ?? {};
  const isElement = (uid: string): boolean => tables.of(uid)?.role === 'element';
  return target?.column === effect.column && !target.typeColumn && [...target.uids].every(isElement);
}

/** What the edge is told of a transaction, given its effects and what its changed elements fire. */
export async function surrogateKeysToPurge(
  { flags, tags: ofElements }: Invalidation,
  effects: readonly Effect[],
  known: KnownRows,
  keySchema: KeySchema,
): Promise<string[]> {
  const telling = effects.filter((effect) => !isShownByRows(effect, keySchema.tables));
  const tags = [...ofElements, ...dependenciesInvalidatedBy(telling, keySchema.tables, known.isDraft)];
  const meanings = tags.flatMap((tag) => meaningOf(tag, keySchema.tables) ?? []);
  const rows = meanings.filter((meaning) => meaning.kind === 'row');
  const fired = new Set(await surrogateKeysOfRows(rows, effects, known));
  for (const flag of flags) if (!keySchema.flags.isLeftToItsType(flag)) fired.add(keySchema.flags.of(flag));

  for (const meaning of meanings) {
    if (meaning.kind === 'all') for (const name of wholeTypes(meaning.types)) fired.add(name);
    // What fires a part for any status also fires it for the row's own.
    if (meaning.kind === 'name' && !meaning.withDrafts) fired.add(meaning.name);
  }
  for (const meaning of meanings) {
    const choices = meaning.kind === 'some' ? choicesFor(meaning) : [];
    if (choices[0] && !choices.some((name) => fired.has(name))) fired.add(choices[0]);
  }

  const others = tags.filter((tag) => tableOf(tag) === undefined);
  const mentions = flags.filter((flag) => !fired.has(flag)).map(mentionOf);
  return [...widenPurge(fired, MOST_NAMES), ...surrogateKeysOfRequested(others, keySchema), ...mentions];
}
