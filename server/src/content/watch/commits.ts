import { ALL, type Invalidation } from '../../core/invalidation/invalidation';
import type { Invalidator } from '../../core/invalidation/invalidator';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import type { Session } from '../../database/knex-seam';
import type { SchemaState } from '../schema/schema-state';
import type { Change } from './changes';

/** Finishes the invalidation after COMMIT and before the writer resumes. */
export class Commits {
  constructor(
    private readonly schemaState: SchemaState,
    private readonly invalidator: Invalidator,
    private readonly log: Logger,
  ) {}

  /** Invalidates even if `commit` fails, since the failure may be a lost answer. `changes` is read afterwards. */
  async around(session: Session, changes: readonly Change[], commit: () => Promise<unknown>): Promise<void> {
    const settle = await this.invalidator.expectWrite();
    try {
      await commit();
    } finally {
      await settle(await this.#resolve(changes, session));
    }
  }

  /** For a write outside a transaction, whose rows must stay locked from the read before it to the read after. */
  async inOwnTransaction(session: Session, write: () => Promise<Change[]>): Promise<void> {
    await session('BEGIN');
    const changes = await write().catch(async (error: unknown) => {
      await session('ROLLBACK').catch(() => undefined);
      throw error;
    });
    const commit = (): Promise<unknown> => session('COMMIT');
    await (changes.length > 0 ? this.around(session, changes, commit) : commit());
  }

  async #resolve(changes: readonly Change[], session: Session): Promise<Invalidation> {
    const { schemaState } = this;
    try {
      if (changes.some(({ kind }) => kind === 'unclassified')) await schemaState.readCatalog(session);
      return await schemaState.resolver.resolve(changes, schemaState.catalog, session);
    } catch (error) {
      this.log.warn(`Could not work out what a write changed, so everything is invalidated: ${messageOf(error)}`);
      return ALL;
    }
  }
}
