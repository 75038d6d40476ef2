/** The surrogate keys that a response carries. Any write that changes the response must purge one (of-writes.ts). */
import { ANY_CHANGE, ANY_DRAFT, EVERYTHING, isFlag, undeferred } from '../../core/tags/tags';
import type { Tables } from '../schema/tables';
import type { KeySchema } from './key-schema';
import * as surrogate from './keys';
import { type Meaning, meaningOf, typesOf } from './meaning';
import { entryAt, placeOf, readOwners, type RowOwners } from './row-owners';
import { narrowKeysByType } from './widening';

function carriedFor(meaning: Exclude<Meaning, { kind: 'all' }>, owners: RowOwners, tables: Tables): string[] {
  if (meaning.kind === 'name')
    return [meaning.key, ...(meaning.withDrafts ? [surrogate.anyDraft(meaning.type.name)] : [])];
  if (meaning.kind === 'some') {
    return meaning.types.flatMap(({ name, draftAndPublish }) => [
      ...(meaning.status === 'draft' ? [] : [surrogate.anyPublished(name)]),
      ...(meaning.status !== 'published' && draftAndPublish ? [surrogate.anyDraft(name)] : []),
    ]);
  }
  const owner = owners.get(placeOf(meaning.table.name, meaning.id));
  if (!owner) return carriedFor({ kind: 'some', types: typesOf(meaning.table, tables), status: '*' }, owners, tables);
  const { type, id } = entryAt(owner);
  return [surrogate.entry(type, id)];
}

function widenType(carried: Set<string>, type: string, narrow: readonly string[]): void {
  for (const key of narrow) carried.delete(key);
  carried.delete(surrogate.allEntries(type));
  carried.add(surrogate.anyPublished(type));
  // Saving a draft can renumber the links that point to an entry.
  if (narrow.some(surrogate.isBacklinks)) carried.add(surrogate.anyDraft(type));
}

/**
 * Maps the tags of a scope or a fragment to surrogate keys. A row whose owning entry is not noted among the tags
 * (row-owners.ts) gets the type-wide keys of every type that the row can belong to.
 */
export function surrogateKeysOfResponse(tags: Iterable<string>, { tables, flags }: KeySchema): Set<string> {
  const { owners, others } = readOwners([...tags].map(undeferred));
  const carried = new Set<string>();
  const unknowns: string[][] = [];
  for (const tag of others) {
    const meaning = meaningOf(tag, tables);
    if (meaning?.kind === 'all') unknowns.push(meaning.types.map(({ name }) => name));
    else if (meaning) for (const key of carriedFor(meaning, owners, tables)) carried.add(key);
    else for (const key of isFlag(tag) ? flags.carried(tag) : [tag]) carried.add(key);
  }

  const types = new Set([...carried].flatMap((key) => surrogate.typeOf(key) ?? []));
  // A write to unknown rows purges every type that the rows can belong to, so carrying one of those types is enough.
  for (const choice of unknowns) if (choice[0] && !choice.some((type) => types.has(type))) types.add(choice[0]);
  for (const type of types) carried.add(surrogate.allEntries(type));
  for (const [type, narrow] of narrowKeysByType(carried))
    if (carried.has(surrogate.anyPublished(type))) widenType(carried, type, narrow);
  return carried;
}

/**
 * Fits a response's surrogate keys into `room` by replacing a type's keys with type-wide keys, starting with the type
 * that has the most. A write that purges any key in `exact` also purges one of the returned keys.
 */
export function fitCarried(exact: ReadonlySet<string>, room: number): string[] {
  const carried = new Set(exact);
  for (const [type, narrow] of narrowKeysByType(exact)) {
    if (carried.size <= room) break;
    if (type !== surrogate.NO_TYPE) widenType(carried, type, narrow);
  }
  if (carried.size <= room) return [...carried];
  return [EVERYTHING, ANY_CHANGE, ...([...exact].some(surrogate.isAnyDraft) ? [ANY_DRAFT] : [])];
}
