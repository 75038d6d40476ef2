/**
 * One of the plugin's connections to PostgreSQL or MySQL. Requests made during a round trip are batched into the next.
 * Each transaction is sent in one message with its COMMIT, so a paused process holds no lock, and a pooler in
 * transaction mode, such as PgBouncer, works. A second message follows only after an error, to roll back.
 */
import { AsyncLocalStorage } from 'node:async_hooks';

import { asPlumbing } from '../../core/computation/context';
import { withTimeout } from '../../core/support/timeout';
import { discard, type OwnClient } from '../../host/knex/own-client';
import { failureOf, isTimeout } from '../failures';
import { type Dialect, NO_OUTCOME, type Outcome, type Sql } from '../session';
import type { OwnConnection, Transaction } from './connection';

/** What differs between the servers. */
export interface Wire {
  /** The statement with its values as literals. */
  prepare(statement: Sql, connection: object): string;
  /** Opens a transaction, within which the server enforces the time limit too. */
  begin(options: { isRead: boolean; mayBeRouted: boolean; limitMs: number }): string[];
  send(connection: object, statements: readonly string[]): Promise<Outcome[]>;
  /** Closes the socket without waiting for the server. */
  cut(connection: object): void;
}

interface Request {
  readonly transactions: readonly Transaction[];
  readonly isRead: boolean;
  readonly limitMs: number;
  readonly resolve: (outcomes: Outcome[]) => void;
  readonly reject: (error: unknown) => void;
  isOver: boolean;
}

interface Parts {
  readonly dialect: Dialect;
  readonly wire: Wire;
  readonly createClient: () => OwnClient;
  /** Whether a router may send read-only transactions to a replica. If so, no transaction is marked read-only. */
  readonly mayBeRouted: boolean;
}

export class ServerConnection implements OwnConnection {
  /** Leaves the caller's async context: statements of the pool's hooks must not count as some request's work. */
  readonly #detached = AsyncLocalStorage.snapshot();
  #client: OwnClient | undefined;
  #waiting: Request[] = [];
  #isSending = false;
  #isClosed = false;

  constructor(private readonly parts: Parts) {}

  async read(select: Sql, limitMs: number): Promise<Outcome> {
    return (await asPlumbing(() => this.#ask([[select]], true, limitMs)))[0] ?? NO_OUTCOME;
  }

  write(transactions: readonly Transaction[], limitMs: number): Promise<Outcome[]> {
    return this.#ask(transactions, false, limitMs);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#client?.destroy();
  }

  #ask(transactions: readonly Transaction[], isRead: boolean, limitMs: number): Promise<Outcome[]> {
    let request: Request;
    const answer = new Promise<Outcome[]>((resolve, reject) => {
      request = { transactions, isRead, limitMs, resolve, reject, isOver: false };
      this.#waiting.push(request);
    });
    if (!this.#isSending) void this.#detached(() => this.#sendWaiting());
    return withTimeout(limitMs, answer).finally(() => (request.isOver = true));
  }

  async #sendWaiting(): Promise<void> {
    this.#isSending = true;
    while (this.#waiting.length > 0) {
      await new Promise(setImmediate);
      // Reads and writes are batched separately, since only reads are safe to send again.
      const isRead = this.#waiting[0]?.isRead;
      const group = this.#waiting.filter((request) => request.isRead === isRead);
      this.#waiting = this.#waiting.filter((request) => request.isRead !== isRead);
      await this.#send(group);
    }
    this.#isSending = false;
  }

  async #send(group: readonly Request[]): Promise<void> {
    const wanted = group.filter(({ isOver }) => !isOver);
    if (wanted.length === 0) return;
    try {
      await this.#roundTrip(wanted);
    } catch (error) {
      const isOneOfSeveral = wanted.length > 1 && wanted[0]?.isRead && this.#isRefusal(error);
      // Retry one by one, so that a select that the database refuses does not fail the others in its batch.
      if (isOneOfSeveral) for (const request of wanted) await this.#send([request]);
      else for (const { reject } of wanted) reject(error);
    }
  }

  async #roundTrip(group: readonly Request[]): Promise<void> {
    const { wire, createClient } = this.parts;
    if (this.#isClosed) throw new Error('The connection has been closed.');
    const client = (this.#client ??= createClient());
    const limitMs = Math.max(...group.map((request) => request.limitMs));
    const connection = await client.acquireConnection();
    const send = (statements: string[]): Promise<Outcome[]> => withTimeout(limitMs, wire.send(connection, statements));
    const giveUp = (): void => {
      discard(connection);
      wire.cut(connection);
    };

    try {
      const { statements, places } = this.#messageOf(group, connection, limitMs);
      const outcomes = await send(statements);
      if (outcomes.length !== statements.length) throw new Error('The database did not answer each statement.');
      for (const [{ resolve }, indexes] of places) resolve(indexes.map((at) => outcomes[at] ?? NO_OUTCOME));
    } catch (error) {
      if (failureOf(error, this.parts.dialect) === 'unanswered') giveUp();
      else await send(['rollback']).catch(giveUp);
      throw error;
    } finally {
      await client.releaseConnection(connection);
    }
  }

  /**
   * Builds a batch's statements. `places` has the index of each transaction's last statement. Reads share one
   * transaction.
   */
  #messageOf(group: readonly Request[], connection: object, limitMs: number) {
    const { wire, mayBeRouted } = this.parts;
    const isRead = group.every((request) => request.isRead);
    const begin = wire.begin({ isRead, mayBeRouted, limitMs });
    const statements = isRead ? [...begin] : [];
    const places = new Map<Request, number[]>();

    for (const request of group) {
      try {
        const texts = request.transactions.map((each) => each.map((statement) => wire.prepare(statement, connection)));
        const append = (transaction: string[]): number =>
          isRead ? statements.push(...transaction) - 1 : statements.push(...begin, ...transaction, 'commit') - 2;
        places.set(request, texts.map(append));
      } catch (error) {
        request.reject(error);
      }
    }
    return { statements: isRead || statements.length === 0 ? [...statements, 'commit'] : statements, places };
  }

  #isRefusal(error: unknown): boolean {
    return failureOf(error, this.parts.dialect) === 'refused' && !isTimeout(error);
  }
}
