/**
 * Turns a write's changes into its invalidation, and finishes that before the writer resumes. Where stamps are rows in
 * the app's database, the stamp goes into the writer's own transaction, so the two commit together or not at all.
 */
import { ALL, tagsOf } from '../../core/invalidation/invalidation';
import type { Invalidator } from '../../core/invalidation/invalidator';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { joinedSession, startingWith } from '../../database/joined-session';
import type { Call } from '../../database/knex-seam';
import { keepLastInsertId } from '../../database/last-insert-id';
import {
  beginStatement,
  type Dialect,
  endsTransaction,
  isConflict,
  isUnsupported,
  type Session,
} from '../../database/session';
import type { PurgeIntents, TransactionalStamps } from '../../database/transactional';
import type { Resolution } from '../resolve/resolver';
import type { SchemaState } from '../schema/schema-state';
import { type IsolationLevel, isolationLevelIn } from '../sql/statement';
import type { Change } from './changes';
import type { Isolation } from './isolation';

const CONFLICT_ATTEMPTS = 50;
const SAVEPOINT = 'savepoint cache_flag';

export interface CommitParts {
  readonly dialect: Dialect;
  readonly invalidator: Invalidator;
  readonly log: Logger;
  readonly stamps?: TransactionalStamps;
  readonly purgeIntents?: PurgeIntents;
}

/** The statement that the writer is waiting for, and its connection. */
export interface Writer {
  readonly call: Pick<Call, 'session' | 'afterRelease'>;
  readonly isolation: Isolation;
  /** Whether it is an insert outside any transaction, after which the app may ask for the id that it made. */
  readonly isLoneInsert?: boolean;
  /** That of its transaction, where the plugin began it and has asked. */
  readonly level?: IsolationLevel;
}

/** Runs a statement on PostgreSQL, and learns the transaction's level in the same round trip. */
async function levelAfter(sql: string, session: Session): Promise<IsolationLevel> {
  const { rows } = await session(`${sql}; show transaction_isolation`);
  return isolationLevelIn(String(rows[0]?.transaction_isolation));
}

/** A stamp in the writer's transaction. */
interface Stamped {
  readonly level: IsolationLevel;
  /** Absent if the stamp was made without reads, and so is wider than the invalidation. */
  readonly resolution?: Resolution;
}

export class Commits {
  constructor(
    private readonly schemaState: SchemaState,
    private readonly parts: CommitParts,
  ) {}

  /** Whether a write that would commit by itself needs a transaction, for the plugin's rows to commit with it. */
  get writesRows(): boolean {
    return this.parts.stamps !== undefined || this.parts.purgeIntents !== undefined;
  }

  /** For the COMMIT of a transaction that has made these changes. */
  commit(writer: Writer, changes: readonly Change[], commit: () => Promise<unknown>): Promise<void> {
    return this.#around(writer, changes, commit, this.writesRows);
  }

  /** For a statement that commits by itself. `changes` is read once it has run. */
  autocommit(writer: Writer, changes: readonly Change[], run: () => Promise<unknown>): Promise<void> {
    return this.#around(writer, changes, run, false);
  }

  /** Gives a write outside any transaction one of its own, which also keeps its rows locked while they are read. */
  async inOwnTransaction(writer: Writer, write: () => Promise<Change[]>): Promise<void> {
    for (let attempt = 1; ; attempt += 1) {
      try {
        return await this.#attemptOwnTransaction(writer, write);
      } catch (error) {
        // A transaction is open for longer than the bare statement, and so meets conflicts that the statement would not.
        // And a stand-in that a new rule forbids is not used again.
        const mayPass = isConflict(error) || (attempt === 1 && isUnsupported(error));
        if (!mayPass || attempt === CONFLICT_ATTEMPTS) throw error;
      }
    }
  }

  async #attemptOwnTransaction(writer: Writer, write: () => Promise<Change[]>): Promise<void> {
    const { session } = writer.call;
    const rollBack = async (error: unknown): Promise<never> => {
      await session('ROLLBACK').catch(() => undefined);
      throw error;
    };
    writer.isolation.begin();
    const level = await this.#begin(session);
    const changes = await write().catch(rollBack);
    // SQLite leaves a transaction open when its COMMIT fails.
    const commit = (): Promise<unknown> => session('COMMIT').catch(rollBack);
    await (changes.length > 0 ? this.commit({ ...writer, level }, changes, commit) : commit());
  }

  async #begin(session: Session): Promise<IsolationLevel | undefined> {
    const { dialect } = this.parts;
    if (dialect === 'postgres') return levelAfter(beginStatement(dialect), session);
    await session(beginStatement(dialect));
    return undefined;
  }

  /** Invalidates even if `commit` fails, since the failure may be a lost answer. */
  async #around(writer: Writer, changes: readonly Change[], commit: () => Promise<unknown>, writesRows: boolean) {
    const { invalidator, stamps, purgeIntents } = this.parts;
    const { call } = writer;
    const write = await invalidator.expectWrite();
    const onQueued = purgeIntents?.beginWrite();
    let stamped: Stamped | undefined;
    try {
      const written = writesRows ? await this.#writeRows(writer, changes, write.isBatched) : undefined;
      await commit();
      stamped = written;
    } finally {
      const { invalidation, isCovered } = await this.#afterCommit(
        joinedSession(call.session, this.parts.dialect),
        changes,
        stamped,
      );
      const settled = write.settle(invalidation, isCovered && stamps ? () => stamps.afterCommit() : undefined);
      await call.afterRelease(settled.finally(onQueued));
    }
  }

  /** Returns `undefined` if no stamp was written. The write goes on, and the store is then told after its COMMIT. */
  async #writeRows(writer: Writer, changes: readonly Change[], isPostponed: boolean): Promise<Stamped | undefined> {
    const { dialect, stamps, purgeIntents } = this.parts;
    const joined = joinedSession(writer.call.session, dialect);
    const session = writer.level ? startingWith(joined, SAVEPOINT) : joined;
    let restoreId: (() => Promise<void>) | undefined;
    try {
      const level = writer.level ?? (await this.#prepare(writer));
      restoreId = writer.isLoneInsert ? await keepLastInsertId(session, dialect) : undefined;
      await purgeIntents?.record(session);
      if (!stamps) return undefined;

      // At SERIALIZABLE a read takes locks, or can make this or another transaction fail.
      const resolution = level === 'serializable' ? undefined : await this.#resolve(changes, session);
      const { resolver, catalog } = this.schemaState;
      const tags = resolution ? tagsOf(resolution.invalidation) : resolver.tagsWithoutReads(changes, catalog);
      if (tags.length > 0) await stamps.stamp(session, tags, { isPostponed });
      return { level, resolution };
    } catch (error) {
      // The database has rolled the app's changes back, and a COMMIT would hide that.
      if (endsTransaction(error)) throw error;
      if (dialect === 'postgres') await session(`rollback to ${SAVEPOINT}`).catch(() => undefined);
      return undefined;
    } finally {
      await restoreId?.().catch(() => undefined);
    }
  }

  /** Returns the transaction's level. On PostgreSQL any failure would end the transaction, so it sets a savepoint too. */
  async #prepare({ call: { session }, isolation }: Writer): Promise<IsolationLevel> {
    const { dialect } = this.parts;
    // A transaction that has written holds SQLite's only write lock, and so sees the latest rows.
    if (dialect === 'sqlite') return 'read committed';
    if (dialect === 'mysql') return isolation.level(session);
    return levelAfter(SAVEPOINT, session);
  }

  /** The invalidation, and whether the stamp that committed with the write ends all that it does. */
  async #afterCommit(session: Session, changes: readonly Change[], stamped: Stamped | undefined) {
    const { level, resolution } = stamped ?? {};
    try {
      const mayBeOutdated = level === 'repeatable read' && (await resolution?.mayBeOutdated(session));
      if (resolution && !mayBeOutdated) return { invalidation: resolution.invalidation, isCovered: true };

      const { invalidation } = await this.#resolve(changes, session);
      const stampedTags = new Set(resolution && tagsOf(resolution.invalidation));
      const isCovered = resolution
        ? tagsOf(invalidation).every((tag) => stampedTags.has(tag))
        : level === 'serializable';
      return { invalidation, isCovered };
    } catch (error) {
      this.parts.log.warn(`Could not work out what a write changed, so everything is invalidated: ${messageOf(error)}`);
      return { invalidation: ALL, isCovered: false };
    }
  }

  async #resolve(changes: readonly Change[], session: Session): Promise<Resolution> {
    const { schemaState } = this;
    if (changes.some(({ kind }) => kind === 'unclassified')) await schemaState.readCatalog(session);
    return schemaState.resolver.resolve(changes, schemaState.catalog, session);
  }
}
