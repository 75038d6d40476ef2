/**
 * Turns each commit into an invalidation. The plugin's statements go over its own connections:
 * 1. The process registers as a writer, and the old rows are read. The commit waits only briefly for either.
 * 2. The app's statement is sent, and the app's connection goes back to the pool.
 * 3. The new rows are read, and the invalidation is stored. Then the writer resumes, with its own result or error.
 * A step of the plugin that fails, is late or finds too many rows only widens the invalidation, and never fails the
 * write.
 */
import { ALL, type Invalidation, NOTHING } from '../../core/invalidation/invalidation';
import type { Invalidator } from '../../core/invalidation/invalidator';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { withTimeout } from '../../core/support/timeout';
import { failureOf } from '../../database/failures';
import type { Dialect, Outcome, Session } from '../../database/session';
import type { RegisteredWrite, Writers } from '../../database/writers';
import type { Call } from '../../host/knex/statements';
import { type OldRows, readOldRows } from '../changes/old-rows';
import { withoutRows, type Write } from '../changes/writes';
import { tablesReachedFrom } from '../resolve/cascades';
import { type Commit, invalidationOf } from '../resolve/of-commit';
import type { SchemaState } from '../schema/schema-state';
import type { LateCommits } from './late-commits';

/** The time limit for reloading the catalog, and for each attempt to work out the invalidation. */
const STEP_LIMIT_MS = 3000;

export interface CommitParts {
  readonly dialect: Dialect;
  readonly invalidator: Pick<Invalidator, 'expectWrite'>;
  readonly writers: Writers;
  readonly lateCommits: LateCommits;
  readonly log: Logger;
  /** Reads the old rows. Its time limit is short, because the writer holds its locks while it waits. */
  readonly briefSession: Session;
  readonly session: Session;
  /**
   * Whether the writer keeps its connection until the invalidation is stored. On SQLite that can only happen while the
   * app has no transaction open, and the connection's next user could open one.
   */
  readonly keepsConnection: boolean;
}

/** A statement that commits: a COMMIT, or a write outside any transaction. */
export interface Committing {
  readonly call: Pick<Call, 'run' | 'isUrgent' | 'isInTransaction' | 'afterRelease'>;
  /** What the statement commits, as far as is known before it has run. */
  readonly writes: readonly Write[];
  /** Only for a write outside a transaction: what it committed. `outcome` is `undefined` if the database refused it. */
  readonly writesAfter?: (outcome: Outcome | undefined) => readonly Write[];
}

/** A commit from before its old rows are read until the database answers. */
interface InFlight {
  /** The tables that the commit can change, or `undefined` for any table. */
  readonly tables: readonly string[] | undefined;
  isOverlapped: boolean;
}

const NO_ROWS: ReadonlyMap<string, OldRows> = new Map();
const tablesOf = (writes: readonly Write[]): string[] => [
  ...new Set(writes.flatMap((write) => ('table' in write ? write.table : []))),
];

export class Commits {
  /** Set once Strapi has synced its schema. Until then, any write invalidates everything. */
  schema: SchemaState | undefined;
  readonly #inFlight = new Set<InFlight>();
  /** `#turn` settles once the latest commit's invalidation is worked out, `#settled` once the store has it. */
  #turn: Promise<unknown> = Promise.resolve();
  #settled: Promise<unknown> = Promise.resolve();

  constructor(private readonly parts: CommitParts) {}

  /** Call when an open transaction has written. Starts the registration and catalog reload that its commit needs. */
  prepare(): void {
    this.parts.writers.expect?.();
    this.schema?.current.isCurrent();
  }

  async commit({ call, writes, writesAfter }: Committing): Promise<void> {
    const { dialect, invalidator, writers, briefSession } = this.parts;
    const { schema } = this;
    schema?.current.isCurrent(tablesOf(writes));
    const [expected, registered] = [invalidator.expectWrite(), writers.begin()];
    const flight = this.#enter(writes);
    const isLone = writesAfter !== undefined;
    const readOld = async () =>
      schema && registered.isUnbroken() && !(isLone && flight.isOverlapped)
        ? readOldRows(writes, schema, briefSession)
        : NO_ROWS;

    let old = NO_ROWS;
    if (!call.isUrgent) {
      await Promise.all([expected.ready, registered.ready]);
      old = await readOld();
    }
    const [result] = await Promise.allSettled([call.run()]);
    this.#inFlight.delete(flight);

    const failure = result.status === 'rejected' ? failureOf(result.reason, dialect) : undefined;
    const isOutcomeKnown = failure === undefined || (failure === 'refused' && isLone);
    const outcome = result.status === 'fulfilled' ? result.value : undefined;
    // A statement outside a transaction has no locks yet while its old rows are read. So the old rows are trusted only
    // if no other process wrote meanwhile, and no other commit of this process touched the same tables.
    const trustsOld = (session: Session) =>
      isLone ? !flight.isOverlapped && registered.wasAlone(session) : registered.isUnbroken();
    const commit = isOutcomeKnown
      ? { writes: writesAfter?.(outcome) ?? writes, old, trustsOld }
      : { writes: withoutRows(writes), old: NO_ROWS, trustsOld };

    const settling = this.#settle(commit, writes, registered, (invalidation) =>
      expected.settle(invalidation, registered.end),
    );
    if (failure === 'unanswered') this.#followLate(commit.writes, true);
    if (!this.parts.keepsConnection) await call.afterRelease(settling);
    else if (!call.isInTransaction()) await settling;
    if (result.status === 'rejected') throw result.reason;
  }

  /** Invalidates for writes that have already committed. Never rejects. */
  report(writes: readonly Write[]): Promise<void> {
    const [expected, registered] = [this.parts.invalidator.expectWrite(), this.parts.writers.begin()];
    const commit = { writes, old: NO_ROWS, trustsOld: () => false };
    return this.#settle(commit, writes, undefined, (invalidation) => expected.settle(invalidation, registered.end));
  }

  /** Another process died while writing. The store has invalidated everything, but the CDN must still be purged. */
  noteLostWriter(): void {
    this.#followLate(undefined, false);
  }

  #followLate(writes: readonly Write[] | undefined, mayBeInTransit: boolean): void {
    const { writers, lateCommits, invalidator } = this.parts;
    const registered = writers.begin();
    const invalidate = (): Promise<void> => (writes ? this.report(writes) : invalidator.expectWrite().settle(ALL));
    void lateCommits
      .follow({ tables: writes && this.#reachOf(writes), mayBeInTransit, invalidate })
      .then(registered.end);
  }

  #enter(writes: readonly Write[]): InFlight {
    const flight: InFlight = { tables: this.#reachOf(writes), isOverlapped: false };
    for (const other of this.#inFlight) {
      const areApart = flight.tables && other.tables && !flight.tables.some((name) => other.tables?.includes(name));
      if (!areApart) flight.isOverlapped = other.isOverlapped = true;
    }
    this.#inFlight.add(flight);
    return flight;
  }

  /** The tables in which these writes can change rows, or `undefined` for any. */
  #reachOf(writes: readonly Write[]): string[] | undefined {
    const { schema } = this;
    const isNamed = (write: Write): boolean =>
      'table' in write || (write.kind === 'calls' && !schema?.routineAmong(write.names));
    return schema && writes.every(isNamed)
      ? tablesReachedFrom(tablesOf(writes), schema.catalog, schema.tables)
      : undefined;
  }

  /**
   * Invalidations go to the store in commit order. A writer also waits for the invalidations of earlier commits, since
   * its own result may build on their data, even if it changed no row.
   * `sent` are all the writes that the commit's statements could have made.
   */
  async #settle(
    commit: Commit,
    sent: readonly Write[],
    registered: RegisteredWrite | undefined,
    send: (invalidation: Invalidation) => Promise<void>,
  ): Promise<void> {
    const { schema } = this;
    const names = tablesOf(sent);
    if (commit.writes.some(({ kind }) => kind === 'unclassified')) schema?.current.noteChange();
    const isCurrent = schema?.current.isCurrent(names) || (await schema?.current.whenCurrent(names, STEP_LIMIT_MS));

    const reach = isCurrent ? this.#reachOf(sent) : undefined;
    if (reach && registered && !reach.some((name) => schema?.tables.isContent(name)) && !registered.mayBeRead(reach))
      return send(NOTHING);

    const resolved = this.#resolve(
      isCurrent ? commit : { ...commit, writes: [...commit.writes, { kind: 'unclassified' }] },
    );
    const turn = this.#turn.then(() => resolved);
    this.#turn = turn;
    const earlier = this.#settled;
    await (this.#settled = turn.then(send).then(() => earlier));
  }

  async #resolve(commit: Commit): Promise<Invalidation> {
    const { schema, parts } = this;
    if (commit.writes.length === 0) return NOTHING;
    if (!schema) return ALL;
    const attempt = (each: Commit) => withTimeout(STEP_LIMIT_MS, invalidationOf(each, schema, parts.session));
    try {
      return await attempt(commit).catch(() =>
        attempt({ ...commit, writes: withoutRows(commit.writes), old: NO_ROWS }),
      );
    } catch (error) {
      parts.log.warn(`Could not work out what a write changed, so everything is invalidated: ${messageOf(error)}`);
      return ALL;
    }
  }
}
