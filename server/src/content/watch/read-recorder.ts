/**
 * Records each select's dependencies in the computation that sent it, and in the request's read log. Concurrent
 * computations consult that log, since they may have shared the select's result.
 */
import { currentContext, trackingScope } from '../../core/computation/context';
import type { Requests } from '../../core/computation/miss-handler';
import type { Overlaps } from '../../core/computation/overlaps';
import type { ReadLog } from '../../core/computation/read-log';
import type { Scope } from '../../core/computation/scope';
import { LIMITS } from '../../core/support/limits';
import { wholeTable } from '../../core/tags/tags';
import type { Dialect, Row, Session } from '../../database/session';
import type { Call } from '../../host/knex/statements';
import { clockValuesIn } from '../clock/clock-values';
import { NextChange } from '../clock/next-change';
import { dependenciesOf, type Narrowing, readsDrafts } from '../dependencies/of-reads';
import { confirmedBy, type Prequery, prequeryFor } from '../dependencies/relation-filters';
import type { SchemaState } from '../schema/schema-state';
import type { Plan } from '../sql/plans';
import type { Query } from '../sql/statement';
import { noteOwners, type RowOwners } from '../surrogate-keys/row-owners';
import type { LateCommits } from './late-commits';
import { evidenceOf } from './select-evidence';

/** How long a time-dependent select counts as valid when the time of its next change was not looked up. */
const BRIEFLY_MS = 1000;
/** Short, because the app's connection stays checked out while a select waits for the catalog. */
const CATALOG_WAIT_MS = 2000;

export interface RecorderParts extends Narrowing {
  readonly dialect: Dialect;
  /** Whether selects note which entries their rows belong to, from which surrogate keys are made. */
  readonly notesOwners: boolean;
  readonly session: Session;
  readonly lateCommits: Pick<LateCommits, 'mayChange'>;
  readonly replicaLag: number;
  readonly overlaps: Pick<Overlaps, 'touch'>;
  readonly requests: Pick<Requests, 'readLog'>;
}

interface Select {
  readonly call: Call;
  readonly plan: Plan;
  readonly query: Query;
  readonly schemaState: SchemaState;
  /** Whether an earlier statement may have fixed the snapshot of the select's transaction. */
  readonly isAfterSnapshot: boolean;
  /** Whether the connection has another default schema, so that table names may differ from the plugin's. */
  readonly hasOwnPath: boolean;
  readonly prequery?: Prequery;
}

export class ReadRecorder {
  readonly #nextChange: NextChange;
  readonly #owners = new WeakMap<Scope | ReadLog, RowOwners>();

  constructor(private readonly parts: RecorderParts) {
    this.#nextChange = new NextChange(parts.dialect, parts.session);
  }

  /**
   * Tracks a query or a wait for the pool. App code may catch its failure, or not await it, and return a fallback,
   * which must not be cached.
   */
  follow(work: Promise<unknown>): void {
    const { scope } = currentContext();
    const readLog = this.#currentLog();
    if (!scope && !readLog) return;

    trackingScope()?.waitFor(work);
    if (readLog) readLog.runningQueries += 1;
    const settle = (hasFailed: boolean): void => {
      if (hasFailed) scope?.refuse('database-error');
      readLog?.noteQueryEnd(hasFailed);
    };
    work.then(
      () => settle(false),
      () => settle(true),
    );
  }

  noteWrite(tables: readonly string[]): void {
    trackingScope()?.noteWrite();
    const readLog = this.#currentLog();
    if (!readLog) return;
    readLog.writes += 1;
    for (const table of tables) readLog.writtenTables.add(table);
  }

  /**
   * Records a dependency on a table whose value was taken from memory, without a select. The result is cached only if
   * `isCurrent` confirms that the database still has that value.
   */
  noteRemembered(table: string, isCurrent: () => Promise<boolean>): void {
    const scope = trackingScope();
    this.#currentLog()?.add([wholeTable(table)]);
    scope?.depend([wholeTable(table)]);
    scope?.require(isCurrent(), 'settings-changed');
  }

  /** Runs the select and records it. Returns `undefined`, without running it, if nobody needs the record. */
  record(select: Select): Promise<void> | undefined {
    const [scope, readLog] = [trackingScope(), this.#currentLog()];
    return scope || readLog ? this.#runAndRecord(select, scope, readLog) : undefined;
  }

  async #runAndRecord(select: Select, scope: Scope | undefined, readLog: ReadLog | undefined): Promise<void> {
    const { call, query, schemaState } = select;
    const names = query.tables.filter((name) => !query.defined.has(name));
    // Checked before the select runs, so that a reload of the catalog runs in parallel with the select.
    const isCurrent = schemaState.current.isCurrent(names);
    if (this.parts.lateCommits.mayChange(names)) scope?.markIncomplete('database-error');

    const record = async (rows: readonly Row[], prequery?: Prequery): Promise<void> => {
      if (scope && !isCurrent && !(await schemaState.current.whenCurrent(names, CATALOG_WAIT_MS)))
        scope.markIncomplete('database-error');
      this.#addDependencies({ ...select, prequery }, rows, scope, readLog);
      await this.#addExpiry(select, scope, readLog);
    };
    if (call.via === 'query') {
      const { rows, prequery } = await this.#runAfterPrequery(select, scope);
      scope?.evidence?.add(evidenceOf(select, rows));
      return record(rows, prequery);
    }

    // Recorded before the statement runs, since the computation may return before a stream ends.
    await record([]);
    await call.run().catch((error: unknown) => {
      scope?.refuse('database-error');
      throw error;
    });
  }

  async #runAfterPrequery(
    select: Select,
    scope: Scope | undefined,
  ): Promise<{ rows: readonly Row[]; prequery?: Prequery }> {
    const { call, plan, schemaState, isAfterSnapshot, hasOwnPath } = select;
    const { narrowing, session, replicaLag } = this.parts;
    const isWanted = scope?.withElements && !scope.refusal && narrowing && !hasOwnPath && !call.isUrgent;
    const shape = isWanted ? plan.readShape(call.bindings) : undefined;
    const prequerySelect = shape && prequeryFor(call, shape, schemaState.tables);
    if (!prequerySelect) return call.run();

    const found = await session(prequerySelect.sql, prequerySelect.bindings).catch(() => undefined);
    const prequery = found && prequerySelect.read(found.rows);
    const { rows } = await call.run();
    return { rows, prequery: prequery && (isAfterSnapshot || replicaLag > 0) ? confirmedBy(rows, prequery) : prequery };
  }

  #addDependencies(select: Select, rows: readonly Row[], scope?: Scope, readLog?: ReadLog): void {
    const { call, query, schemaState } = select;
    const { catalog, tables } = schemaState;
    const bindings = call.via === 'query' ? call.bindings : undefined;
    const isUnstable = query.tables.some((name) => schemaState.hidesRows(name));
    const dependencies = isUnstable
      ? undefined
      : dependenciesOf({ ...select, bindings, rows }, catalog, tables, this.parts);
    if (scope) scope.readsDrafts ||= readsDrafts(select.query, rows, tables);
    if (dependencies) {
      const tags = dependencies.concat(this.#notesOn(select, rows, scope ?? readLog));
      scope?.depend(tags);
      readLog?.add(tags);
      return;
    }
    scope?.markIncomplete('unclassified-read');
    if (!readLog) return;
    readLog.hasUnclassifiedRead = true;
    readLog.add(select.query.tables.filter((name) => tables.named(name)?.role !== 'housekeeping').map(wholeTable));
  }

  #notesOn(
    { call, plan, schemaState, prequery }: Select,
    rows: readonly Row[],
    reader: Scope | ReadLog | undefined,
  ): string[] {
    const shape = this.parts.notesOwners && this.parts.narrowing ? plan.readShape(call.bindings) : undefined;
    if (!shape || !reader || rows.length > LIMITS.rowsPerStatement) return [];
    const known = this.#owners.get(reader);
    // A job that reads for hours must not keep every row.
    const owners = known && known.size < LIMITS.rowsPerTransaction ? known : new Map<string, string>();
    this.#owners.set(reader, owners);
    return noteOwners(
      { shape, bindings: call.bindings, rows, matching: prequery?.matching },
      schemaState.tables,
      owners,
    );
  }

  async #addExpiry({ call, query, schemaState, hasOwnPath }: Select, scope?: Scope, readLog?: ReadLog): Promise<void> {
    const values = clockValuesIn(call.bindings, scope?.startedAt ?? readLog?.openedAt ?? Date.now(), Date.now());
    if (values.length === 0) return;

    const changesAt =
      scope && !hasOwnPath ? await this.#nextChange.find(scope, { call, query, values }, schemaState) : undefined;
    if (changesAt === undefined) scope?.markIncomplete('reads-clock');
    else scope?.expireBy(changesAt);
    if (readLog) readLog.expiresAt = Math.min(readLog.expiresAt, changesAt ?? Date.now() + BRIEFLY_MS);
  }

  #currentLog(): ReadLog | undefined {
    const { scope, untracked } = currentContext();
    if (untracked) return undefined;
    const readLog = scope ? scope.readLog : this.parts.requests.readLog();
    if (readLog) this.parts.overlaps.touch(readLog);
    return readLog;
  }
}
