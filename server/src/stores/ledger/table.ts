/**
 * The ledger's table. It is no Strapi model, so schema sync, export and transfer leave it alone. Writers only insert,
 * so they never wait for each other. A row is one of:
 * - `stamp`: an invalidation, with its tags in `data`;
 * - `pruned`: the sum of the nonces of stamps that have been deleted;
 * - `reader` or `revoked`: a registration.
 */
import { setTimeout as pause } from 'node:timers/promises';

import { messageOf } from '../../core/support/errors';
import { isRecord } from '../../core/support/guards';
import { EVERYTHING } from '../../core/tags/tags';
import type { Connections } from '../../database/connections';
import { beginStatement, type Dialect, isMissingTable, type Row, type Session } from '../../database/session';
import { decodeTags, encodeTags, FORMAT_VERSION } from './format';
import {
  addNonces,
  type LedgerRows,
  newNonce,
  NONCE_RANGE,
  type Registration,
  type RowKey,
  type Snapshot,
  type Stamp,
} from './rows';

export const LEDGER_TABLE = 'cache_flag_ledger';

/** A process that has missed more stamps than this drops all that it has cached. */
export const STAMPS_KEPT = 500;

/** A restore drops the table and makes it again, and would fail if this had made it in between. */
const RECREATE_AFTER_MS = 3000;
const BUSY_ATTEMPTS = 2500;

const COLUMNS = 'kind varchar(16) not null, version integer not null, nonce bigint not null';
const DEFINITIONS: Record<Dialect, string> = {
  sqlite: `(id integer primary key autoincrement, ${COLUMNS}, data text)`,
  postgres: `(id bigserial primary key, ${COLUMNS}, data text)`,
  mysql: `(id bigint auto_increment primary key, ${COLUMNS}, data mediumtext, index (kind, nonce)) engine = InnoDB`,
};

interface Parts {
  readonly dialect: Dialect;
  /** A function, since the schema is not known before knex has connected. */
  readonly tableSql: () => string;
  readonly reading: Connections;
  readonly writing: Connections;
  /** Whether a plain select may be sent to a replica. */
  readonly hasReplicas: boolean;
}

const rowKeyOf = (row: Row): RowKey => ({ id: Number(row.id), nonce: Number(row.nonce) });
const stampOf = (row: Row): Stamp => ({ ...rowKeyOf(row), tags: decodeTags(row.version, row.data) });
const registrationOf = (row: Row): Registration => ({ ...rowKeyOf(row), isRevoked: row.kind === 'revoked' });
const list = (keys: readonly RowKey[], part: keyof RowKey): string => keys.map((key) => key[part]).join(', ');
const isAmong = (keys: readonly RowKey[]): string =>
  `id in (${list(keys, 'id')}) and nonce in (${list(keys, 'nonce')})`;

function snapshotOf<S extends RowKey>(rows: readonly Row[], toStamp: (row: Row) => S): Snapshot<S> {
  const ofKind = (...kinds: string[]): Row[] => rows.filter(({ kind }) => kinds.includes(String(kind)));
  return {
    checksum: Number(ofKind('checksum')[0]?.nonce),
    stamps: ofKind('stamp')
      .map(toStamp)
      .sort((a, b) => a.id - b.id),
    registrations: ofKind('reader', 'revoked').map(registrationOf),
  };
}

export class LedgerTable implements LedgerRows {
  #name: string | undefined;
  #hasExisted = false;
  #missingSince: number | undefined;

  constructor(private readonly parts: Parts) {}

  async readAfter(afterId: number): Promise<Snapshot<Stamp>> {
    return snapshotOf(await this.#readSnapshot('data', `id > ${afterId}`), stampOf);
  }

  async readKeys(): Promise<Snapshot<RowKey>> {
    return snapshotOf(await this.#readSnapshot('null', 'id > 0'), rowKeyOf);
  }

  async readStamps(keys: readonly RowKey[]): Promise<Stamp[]> {
    return (await this.#select(`select * from ${this.#tableSql} where ${isAmong(keys)} order by id`)).map(stampOf);
  }

  async readRegistrations(): Promise<Registration[]> {
    const sql = `select id, kind, nonce from ${this.#tableSql} where kind in ('reader', 'revoked')`;
    return (await this.#select(sql)).map(registrationOf);
  }

  async register(nonce: number): Promise<void> {
    await this.parts.writing.use((session) => this.#insert(session, 'reader', nonce, null));
  }

  revoke(keys: readonly RowKey[]): Promise<void> {
    return this.#change(`update ${this.#tableSql} set kind = 'revoked' where ${isAmong(keys)}`);
  }

  unregister(keys: readonly RowKey[]): Promise<void> {
    return this.#change(`delete from ${this.#tableSql} where ${isAmong(keys)}`);
  }

  /** In the transaction that `session` has open, or without one by itself. */
  async stamp(nonce: number, tags: readonly string[], session?: Session): Promise<void> {
    const insert = (held: Session): Promise<unknown> => this.#insert(held, 'stamp', nonce, encodeTags(tags));
    await (session ? insert(session) : this.parts.writing.use(insert));
  }

  /** Replaces the oldest stamps by their sum. It runs in the transaction that `session` has open, or in one of its own. */
  async prune(session?: Session): Promise<void> {
    if (session) return this.#pruneIn(session);
    await this.parts.writing.use((own) => this.#inTransaction(own, () => this.#pruneIn(own)));
  }

  get #tableSql(): string {
    return (this.#name ??= this.parts.tableSql());
  }

  async #pruneIn(session: Session): Promise<void> {
    const tableSql = this.#tableSql;
    const sql = `select id, nonce from ${tableSql} where kind in ('stamp', 'pruned') order by id`;
    const old = (await session(sql)).rows.slice(0, -STAMPS_KEPT).slice(0, 10_000).map(rowKeyOf);
    if (old.length < 2) return;

    // Another process may be pruning too, and may be paused. Its rows are left to it.
    const select = (lock: string) => session(`select id, nonce from ${tableSql} where ${isAmong(old)} ${lock}`);
    const locked = await select(this.parts.dialect === 'sqlite' ? '' : 'for update skip locked').catch(
      (error: unknown) => {
        // MariaDB before 10.6 can only give up at once.
        if (isRecord(error) && error.code === 'ER_PARSE_ERROR') return select('for update nowait');
        throw error;
      },
    );
    const held = locked.rows.map(rowKeyOf);
    if (held.length === 0) return;
    await session(`delete from ${tableSql} where ${isAmong(held)}`);
    await this.#insert(session, 'pruned', addNonces(0, held), null);
  }

  #insert(session: Session, kind: string, nonce: number, data: string | null): Promise<unknown> {
    const values = `'${kind}', ${FORMAT_VERSION}, ${nonce}, ?`;
    return session(`insert into ${this.#tableSql} (kind, version, nonce, data) values (${values})`, [data]);
  }

  /** One statement, so that its three parts show the same moment. */
  #readSnapshot(data: string, stampCondition: string): Promise<readonly Row[]> {
    const from = `from ${this.#tableSql} where kind`;
    return this.#select(
      `select id, kind, version, nonce, ${data} as data ${from} = 'stamp' and ${stampCondition}
      union all select id, kind, version, nonce, null ${from} in ('reader', 'revoked')
      union all select 0, 'checksum', 0, coalesce(sum(nonce), 0) % ${NONCE_RANGE}, null ${from} in ('stamp', 'pruned')`,
    );
  }

  async #select(sql: string): Promise<readonly Row[]> {
    const read = (): Promise<readonly Row[]> =>
      this.parts.reading.use((session) => this.#selectOnPrimary(session, sql));
    const rows = await read().catch(async (error: unknown) => {
      if (!isMissingTable(error)) throw error;
      await this.#create();
      return read();
    });
    this.#hasExisted = true;
    this.#missingSince = undefined;
    return rows;
  }

  /** Routers send a transaction to the primary. */
  async #selectOnPrimary(session: Session, sql: string): Promise<readonly Row[]> {
    const { dialect, hasReplicas } = this.parts;
    if (dialect === 'sqlite') return selectWithoutBlocking(session, sql);
    if (dialect === 'postgres') return this.#onPostgres(session, sql);
    return (hasReplicas ? await this.#inTransaction(session, () => session(sql)) : await session(sql)).rows;
  }

  async #change(sql: string): Promise<void> {
    await this.parts.writing.use<unknown>((session) =>
      this.parts.dialect === 'postgres'
        ? this.#onPostgres(session, sql)
        : this.#inTransaction(session, () => session(sql)),
    );
  }

  /** In one round trip. At SERIALIZABLE, which may be the default, a reader of the table could make a writer fail. */
  async #onPostgres(session: Session, sql: string): Promise<readonly Row[]> {
    try {
      return (await session(`begin isolation level read committed; ${sql}; commit`)).rows;
    } catch (error) {
      await session('rollback').catch(() => undefined);
      throw error;
    }
  }

  /** At READ COMMITTED, where MySQL locks no gaps and so holds up no writer's insert. */
  async #inTransaction<T>(session: Session, block: () => Promise<T>): Promise<T> {
    const { dialect } = this.parts;
    if (dialect === 'mysql') await session('set transaction isolation level read committed');
    await session(dialect === 'postgres' ? 'begin isolation level read committed' : beginStatement(dialect));
    try {
      const result = await block();
      await session('commit');
      return result;
    } catch (error) {
      await session('rollback').catch(() => undefined);
      throw error;
    }
  }

  async #create(): Promise<void> {
    const { dialect, writing } = this.parts;
    this.#missingSince ??= performance.now();
    if (this.#hasExisted && performance.now() - this.#missingSince < RECREATE_AFTER_MS)
      throw new Error(`The table ${LEDGER_TABLE} has gone. It is made again in a moment.`);

    const definition = `${this.#tableSql} ${DEFINITIONS[dialect]}`;
    // Twice, since PostgreSQL fails one of two processes that make it at the same moment.
    const create = (): Promise<unknown> =>
      writing.use((session) => session(`create table if not exists ${definition}`));
    await create()
      .catch(create)
      .catch((error: unknown) => {
        throw new Error(
          `The table ${LEDGER_TABLE} cannot be made (${messageOf(error).split(' - ').at(-1)}). Let Strapi's database ` +
            `user create tables, or run "create table ${definition}" and let that user read and write it. ` +
            `With one process only, store: 'memory' needs no table.`,
        );
      });
    // So that no two ledgers have the same checksum.
    await this.stamp(newNonce(), [EVERYTHING]);
  }
}

/** The driver would wait for a lock by stopping the whole process, which may be the one that holds the lock. */
async function selectWithoutBlocking(session: Session, sql: string): Promise<readonly Row[]> {
  await session('pragma busy_timeout = 0');
  for (let attempt = 1; ; attempt += 1) {
    try {
      return (await session(sql)).rows;
    } catch (error) {
      if (!isRecord(error) || !String(error.code).startsWith('SQLITE_BUSY') || attempt === BUSY_ATTEMPTS) throw error;
      await pause(2);
    }
  }
}
