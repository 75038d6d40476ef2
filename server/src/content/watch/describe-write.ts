/** Works out from a write statement which rows of which tables it can change. */
import type { Outcome } from '../../database/session';
import type { Call } from '../../host/knex/statements';
import { type Write, writesOf } from '../changes/writes';
import type { SchemaState } from '../schema/schema-state';
import type { Plan } from '../sql/plans';
import type { Query } from '../sql/statement';
import { is } from '../sql/tokens';
import type { ConnectionState } from './connection-state';

/** What a statement has written, given its outcome. Without an outcome, what the statement may write. */
export type Describe = (outcome?: Outcome) => Write[];

interface WriteStatement {
  readonly call: Call;
  readonly state: ConnectionState;
  readonly plan: Plan;
  readonly query: Query;
}

/** `undefined` for a write that invalidates nothing. `onTargets` gets the written tables, unless all are housekeeping. */
export function describeWrite(
  { call, state, plan, query }: WriteStatement,
  schema: SchemaState,
  onTargets: (tables: string[]) => void,
): Describe | undefined {
  const { tables, catalog, ignored } = schema;
  const shape = call.via === 'query' ? plan.writeShape(call.bindings) : undefined;
  const targets = shape
    ? [shape.table]
    : query.targets.filter((name) => !query.defined.has(name) || catalog.tables.has(name));
  if (targets.every((name) => tables.named(name)?.role === 'housekeeping')) return undefined;
  onTargets(targets);

  // Another schema can have a table of the same name, of which Strapi's metadata says nothing.
  const lookedUpIn = shape?.schema ?? (state.hasOwnPath ? undefined : catalog.schema);
  const table = shape && lookedUpIn === (tables.schema ?? catalog.schema) ? tables.named(shape.table) : undefined;
  const deletes = query.tokens.some((token) => is(token, 'delete', 'replace', 'merge'));
  const anyRow = targets.map((name): Write => ({ kind: 'table', table: name, deletes }));
  // A trigger or a rule can write in place of the statement, even if the statement reports no affected row.
  const mayDoMore =
    !schema.current.isCurrent(targets) ||
    targets.some((name) => !catalog.tables.has(name) || catalog.triggered.get(name)?.length);
  if (!shape || !table || state.holdsTableLocks)
    return (outcome) => (shape && outcome?.affected === 0 && !mayDoMore ? [] : anyRow);

  const setsOnlyIgnored = shape.verb === 'update' && ignored.covers(table, shape.assigned);
  if (setsOnlyIgnored && schema.current.isCurrent() && !catalog.selfChanging.has(table.name)) {
    state.transaction?.noteUnlisted(table.name, shape.assigned);
    return undefined;
  }
  return (outcome) => (outcome?.affected === 0 && mayDoMore ? anyRow : writesOf(shape, table, call.bindings, outcome));
}
