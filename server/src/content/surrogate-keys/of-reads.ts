/** The reader's side: the names that a response carries. Whatever changes it purges one of them (of-writes.ts). */
import { ANY_CHANGE, ANY_DRAFT, EVERYTHING, isFlag, undeferred } from '../../core/tags/tags';
import type { Tables } from '../schema/tables';
import { type Meaning, meaningOf, typesOf } from './meaning';
import * as surrogate from './keys';
import type { KeySchema } from './key-schema';
import { entryAt, placeOf, readOwners, type RowOwners } from './row-owners';
import { narrowNamesByType } from './widening';

function carriedFor(meaning: Exclude<Meaning, { kind: 'all' }>, owners: RowOwners, tables: Tables): string[] {
  if (meaning.kind === 'name')
    return [meaning.name, ...(meaning.withDrafts ? [surrogate.anyDraft(meaning.type.name)] : [])];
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
  for (const name of narrow) carried.delete(name);
  carried.delete(surrogate.allEntries(type));
  carried.add(surrogate.anyPublished(type));
  // Saving a draft can renumber the links that point to an entry.
  if (narrow.some(surrogate.isBacklinks)) carried.add(surrogate.anyDraft(type));
}

/** Takes the tags of a scope or a fragment. Where they hold no note on a row, its whole type is named. */
export function surrogateKeysOfResponse(tags: Iterable<string>, { tables, flags }: KeySchema): Set<string> {
  const { owners, others } = readOwners([...tags].map(undeferred));
  const carried = new Set<string>();
  const unknowns: string[][] = [];
  for (const tag of others) {
    const meaning = meaningOf(tag, tables);
    if (meaning?.kind === 'all') unknowns.push(meaning.types.map(({ name }) => name));
    else if (meaning) for (const name of carriedFor(meaning, owners, tables)) carried.add(name);
    else for (const name of isFlag(tag) ? flags.carried(tag) : [tag]) carried.add(name);
  }

  const types = new Set([...carried].flatMap((name) => surrogate.typeOf(name) ?? []));
  // A write of unknown rows purges every one of the types that they can belong to, so one of them is enough.
  for (const choice of unknowns) if (choice[0] && !choice.some((type) => types.has(type))) types.add(choice[0]);
  for (const type of types) carried.add(surrogate.allEntries(type));
  for (const [type, narrow] of narrowNamesByType(carried))
    if (carried.has(surrogate.anyPublished(type))) widenType(carried, type, narrow);
  return carried;
}

/** At most `room` names, of which one is purged whenever any of these is. The types with the most are widened first. */
export function fitCarried(exact: ReadonlySet<string>, room: number): string[] {
  const carried = new Set(exact);
  for (const [type, narrow] of narrowNamesByType(exact)) {
    if (carried.size <= room) break;
    if (type !== surrogate.NO_TYPE) widenType(carried, type, narrow);
  }
  if (carried.size <= room) return [...carried];
  return [EVERYTHING, ANY_CHANGE, ...([...exact].some(surrogate.isAnyDraft) ? [ANY_DRAFT] : [])];
}
