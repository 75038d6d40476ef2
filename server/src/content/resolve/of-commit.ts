/** Works out the invalidation for one commit's writes. For most commits the reads take one round trip in all. */
import type { Invalidation } from '../../core/invalidation/invalidation';
import type { Session } from '../../database/session';
import { sortWrites, type TableWrites } from '../changes/changed-rows';
import type { Change } from '../changes/changes';
import type { OldRows } from '../changes/old-rows';
import type { Write } from '../changes/writes';
import type { SchemaState } from '../schema/schema-state';
import type { Tables } from '../schema/tables';
import { ownerTypesOf } from './elements';
import { idsByTable, rowAt } from './known-rows';
import type { Lookups } from './lookups';

export interface Commit {
  readonly writes: readonly Write[];
  readonly old: ReadonlyMap<string, OldRows>;
  /** Whether `old` is what the writes overwrote, with no other writer in between. May send one select. */
  readonly trustsOld: (session: Session) => Promise<boolean> | boolean;
}

/** Prefetches what the resolver is likely to need. Failures are ignored here: the resolver makes its own calls. */
function lookAhead(byTable: readonly TableWrites[], tables: Tables, lookups: Lookups): Promise<unknown> {
  const refs = byTable.flatMap(({ table, ids, links }) => {
    const ends = table.link ? [table.link.owner, table.link.target] : [];
    const linked = links.flatMap((link) => ends.flatMap((end) => rowAt(end, link, tables) ?? []));
    return [...linked, ...ids.map((id) => ({ table, id: String(id) }))];
  });
  const elements = idsByTable(refs.filter(({ table }) => table.role === 'element' && table.draftAndPublish));
  const hasOwners = byTable.some(({ table }) => ownerTypesOf(table, tables).length > 0);
  return Promise.allSettled([
    hasOwners && lookups.sourceFlags(),
    ...[...elements].map(([table, ids]) => lookups.elements(table, ids)),
  ]);
}

/** Call with a current catalog. Rejects if the rows or source flags that decide the flags cannot be read. */
export async function invalidationOf(
  { writes, old, trustsOld }: Commit,
  schema: SchemaState,
  session: Session,
): Promise<Invalidation> {
  const { resolver, tables, catalog } = schema;
  const { byTable, changes } = sortWrites(writes, old, schema);
  const lookups = resolver.lookupsOn(session);
  const [isTrusted] = await Promise.all([
    old.size > 0 && Promise.resolve(trustsOld(session)).catch(() => false),
    lookAhead(byTable, tables, lookups),
    ...byTable.map((each) => each.readNewRows(session)),
  ]);
  const all: Change[] = [...changes, ...byTable.flatMap((each) => each.changes(isTrusted))];
  return resolver.resolve(all, catalog, lookups);
}
