/**
 * The ledger's table. It is no Strapi model, so schema sync, export and transfer leave it alone. A row is one of:
 * - `stamp`: an invalidation, with its tags in `data`;
 * - `pruned`: the sum of the nonces of stamps that have been deleted;
 * - `reader` or `revoked`: the registration of a process that may hold a lease;
 * - `writer`: the registration of a process that is writing, with the time at which it runs out in `data`;
 * - `table`: the name of a table that a cached result has read, in `data`.
 * Unknown kinds are skipped, so that different releases of the plugin can share the table.
 */
import { messageOf } from '../../core/support/errors';
import { EVERYTHING } from '../../core/tags/tags';
import { isMissingTable, TableError } from '../../database/failures';
import type { OwnConnection, Transaction } from '../../database/own/connection';
import type { Dialect, Outcome, Row, Session, Sql } from '../../database/session';
import { decodeTags, encodeTags, FORMAT_VERSION } from './format';
import {
  type LedgerRows,
  newNonce,
  NONCE_RANGE,
  type Registration,
  type RowKey,
  type Snapshot,
  type Stamp,
} from './rows';
import { WRITER_LIFETIME_MS } from './writer-registration';

export const LEDGER_TABLE = 'cache_flag_ledger';

/** A process that has missed more stamps than this drops all that it has cached. */
export const STAMPS_KEPT = 500;

/**
 * How long to wait before recreating a table that vanished. A restore drops and creates the table, and would fail if
 * the plugin had created it in between.
 */
const RECREATE_AFTER_MS = 3000;
/** Short enough for a writer's second attempt, on a new connection, to come in time. */
const WRITE_LIMIT_MS = 2000;
/** On SQLite a write waits for the end of the app's transaction, which may be a long import. */
const SQLITE_WRITE_LIMIT_MS = 60_000;

const COLUMNS = 'kind varchar(16) not null, version integer not null, nonce bigint not null';
const DEFINITIONS: Record<Dialect, string> = {
  sqlite: `(id integer primary key autoincrement, ${COLUMNS}, data text)`,
  postgres: `(id bigserial primary key, ${COLUMNS}, data text)`,
  mysql: `(id bigint auto_increment primary key, ${COLUMNS}, data mediumtext, index (kind, nonce)) engine = InnoDB`,
};

/** SQL for the database's clock and for the `data` column, in epoch milliseconds. SQLite has no writer rows. */
const TIMES: Record<Dialect, { now: string; data: string }> = {
  sqlite: { now: '0', data: '0' },
  postgres: { now: 'cast(extract(epoch from clock_timestamp()) * 1000 as bigint)', data: 'cast(data as bigint)' },
  mysql: { now: `timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000`, data: 'cast(data as signed)' },
};

interface Parts {
  readonly dialect: Dialect;
  /** A function, since the schema is not known before knex has connected. */
  readonly tableSql: () => string;
  readonly connection: OwnConnection;
  readonly readLimitMs: number;
  /** The digest of this release's content model, once Strapi has synced its schema. */
  readonly schemaId: () => string | undefined;
}

const rowKeyOf = (row: Row): RowKey => ({ id: Number(row.id), nonce: Number(row.nonce) });
const registrationOf = (row: Row): Registration => ({ ...rowKeyOf(row), isRevoked: row.kind === 'revoked' });
const list = (keys: readonly RowKey[], part: keyof RowKey): string => keys.map((key) => key[part]).join(', ');
const isAmong = (keys: readonly RowKey[]): string =>
  `id in (${list(keys, 'id')}) and nonce in (${list(keys, 'nonce')})`;
const namesIn = (outcome: Outcome | undefined): string[] => outcome?.rows.map(({ data }) => String(data)) ?? [];

function snapshotOf<S extends RowKey>(rows: readonly Row[], toStamp: (row: Row) => S): Snapshot<S> {
  const ofKind = (...kinds: string[]): Row[] => rows.filter(({ kind }) => kinds.includes(String(kind)));
  return {
    checksum: Number(ofKind('checksum')[0]?.nonce),
    stamps: ofKind('stamp')
      .map(toStamp)
      .sort((a, b) => a.id - b.id),
    registrations: ofKind('reader', 'revoked').map(registrationOf),
    writers: ofKind('writer', 'overdue').map((row) => ({ ...rowKeyOf(row), isOverdue: row.kind === 'overdue' })),
  };
}

export class LedgerTable implements LedgerRows {
  #name: string | undefined;
  #hasExisted = false;
  #missingSince: number | undefined;

  constructor(private readonly parts: Parts) {}

  async readAfter(afterId: number): Promise<Snapshot<Stamp>> {
    return snapshotOf(await this.#readSnapshot('data', `id > ${afterId}`), this.#stampOf);
  }

  async readKeys(): Promise<Snapshot<RowKey>> {
    return snapshotOf(await this.#readSnapshot('null', 'id > 0'), rowKeyOf);
  }

  async readStamps(keys: readonly RowKey[]): Promise<Stamp[]> {
    return (await this.#select(`select * from ${this.#table} where ${isAmong(keys)} order by id`)).map(this.#stampOf);
  }

  async readRegistrations(): Promise<Registration[]> {
    return (await this.#select(this.#registrations.sql)).map(registrationOf);
  }

  async stamp(nonce: number, tags: readonly string[]): Promise<Registration[]> {
    const lookup = this.parts.dialect === 'sqlite' ? [] : [[this.#registrations]];
    const [, found] = await this.#write([this.#insertStamp(nonce, tags)], ...lookup);
    return found?.rows.map(registrationOf) ?? [];
  }

  async register(nonce: number): Promise<void> {
    await this.#write([this.#insert('reader', nonce, 'null')]);
  }

  async revoke(keys: readonly RowKey[]): Promise<void> {
    await this.#write([{ sql: `update ${this.#table} set kind = 'revoked' where ${isAmong(keys)}` }]);
  }

  async unregister(keys: readonly RowKey[]): Promise<void> {
    await this.#write([{ sql: `delete from ${this.#table} where ${isAmong(keys)}` }]);
  }

  async addWriter(nonce: number): Promise<string[]> {
    return namesIn((await this.#write([this.#insert('writer', nonce, this.#runsOutAt)], [this.#ofKind('table')]))[1]);
  }

  async renewWriter(nonce: number): Promise<string[] | undefined> {
    const sql = `update ${this.#table} set data = ${this.#runsOutAt} where kind = 'writer' and nonce = ${nonce}`;
    const [renewed, listed] = await this.#write([{ sql }], [this.#ofKind('table')]);
    return renewed?.affected ? namesIn(listed) : undefined;
  }

  async removeWriter(nonce: number): Promise<void> {
    await this.#write([{ sql: `delete from ${this.#table} where kind = 'writer' and nonce = ${nonce}` }]);
  }

  async stampOverdue(key: RowKey, nonce: number): Promise<boolean> {
    const { now, data } = TIMES[this.parts.dialect];
    const isOverdue = `case when kind = 'writer' then ${data} < ${now} end`;
    const sql = `update ${this.#table} set kind = 'stamp', nonce = ${nonce}, data = ? where ${isAmong([key])} and ${isOverdue}`;
    const [outcome] = await this.#write([{ sql, bindings: [encodeTags([EVERYTHING], undefined)] }]);
    return Boolean(outcome?.affected);
  }

  /** Uses `session` instead of the ledger's connection, to share a round trip with the commit's other selects. */
  async hasOtherWriters(session: Session, ownNonce: number): Promise<boolean> {
    return (
      (await session(`select id from ${this.#table} where kind = 'writer' and nonce <> ${ownNonce}`)).rows.length > 0
    );
  }

  async listTable(name: string): Promise<number[]> {
    const sql = `insert into ${this.#table} (kind, version, nonce, data) select 'table', ${FORMAT_VERSION}, 0, ?
      from (select 1 as one) as one where not exists (select 1 from ${this.#table} where kind = 'table' and data = ?)`;
    // The empty stamp changes the checksum, so a restore that loses the `table` row is noticed.
    const listing = [{ sql, bindings: [name, name] }, this.#insertStamp(newNonce(), [])];
    const [, writers] = await this.#write(listing, [this.#ofKind('writer')]);
    if (!writers) throw new Error('The writers were not read.');
    return writers.rows.map(({ nonce }) => Number(nonce));
  }

  /** Replaces the oldest stamps by one row with the sum of their nonces, which keeps the checksum unchanged. */
  async prune(): Promise<void> {
    const rows = await this.#select(
      `select id, nonce from ${this.#table} where kind in ('stamp', 'pruned') order by id`,
    );
    const old = rows.slice(0, -STAMPS_KEPT).slice(0, 10_000).map(rowKeyOf);
    if (old.length < 2) return;

    const from = `from ${this.#table} where ${isAmong(old)}`;
    const sum = `select 'pruned', ${FORMAT_VERSION}, coalesce(sum(nonce), 0) % ${NONCE_RANGE} ${from}`;
    await this.#write([
      // The lock waits for any other process that is pruning, so that no row is added to a sum twice.
      ...(this.parts.dialect === 'sqlite' ? [] : [{ sql: `select id ${from} order by id for update` }]),
      { sql: `insert into ${this.#table} (kind, version, nonce) ${sum}` },
      { sql: `delete ${from}` },
    ]);
  }

  get #table(): string {
    return (this.#name ??= this.parts.tableSql());
  }

  get #registrations(): Sql {
    return { sql: `select id, kind, nonce from ${this.#table} where kind in ('reader', 'revoked')` };
  }

  get #runsOutAt(): string {
    return `${TIMES[this.parts.dialect].now} + ${WRITER_LIFETIME_MS}`;
  }

  readonly #stampOf = (row: Row): Stamp => ({
    ...rowKeyOf(row),
    tags: decodeTags(row.version, row.data, this.parts.schemaId()),
  });

  #ofKind(kind: string): Sql {
    return { sql: `select nonce, data from ${this.#table} where kind = '${kind}'` };
  }

  #insert(kind: string, nonce: number, dataSql: string): Sql {
    const values = `'${kind}', ${FORMAT_VERSION}, ${nonce}, ${dataSql}`;
    return { sql: `insert into ${this.#table} (kind, version, nonce, data) values (${values})` };
  }

  #insertStamp(nonce: number, tags: readonly string[]): Sql {
    return { ...this.#insert('stamp', nonce, '?'), bindings: [encodeTags(tags, this.parts.schemaId())] };
  }

  /** One statement, so that stamps, registrations and checksum all come from the same snapshot. */
  #readSnapshot(stampData: string, stampCondition: string): Promise<readonly Row[]> {
    const { now, data } = TIMES[this.parts.dialect];
    const from = `from ${this.#table} where kind`;
    return this.#select(
      `select id, kind, version, nonce, ${stampData} as data ${from} = 'stamp' and ${stampCondition}
      union all select id, kind, version, nonce, null ${from} in ('reader', 'revoked')
      union all select id, case when ${data} < ${now} then 'overdue' else kind end, version, nonce, null ${from} = 'writer'
      union all select 0, 'checksum', 0, coalesce(sum(nonce), 0) % ${NONCE_RANGE}, null ${from} in ('stamp', 'pruned')`,
    );
  }

  async #select(sql: string): Promise<readonly Row[]> {
    const { dialect, connection, readLimitMs } = this.parts;
    // Sent as a write, a select can be batched with stamps, and no router sends it to a replica.
    const select = async (): Promise<Outcome | undefined> =>
      dialect === 'sqlite'
        ? connection.read({ sql }, readLimitMs)
        : (await connection.write([[{ sql }]], readLimitMs))[0];
    return (await this.#withTable(select))?.rows ?? [];
  }

  #write(...transactions: Transaction[]): Promise<Outcome[]> {
    return this.#withTable(() => this.#send(transactions));
  }

  #send(transactions: readonly Transaction[]): Promise<Outcome[]> {
    const { dialect, connection } = this.parts;
    return connection.write(transactions, dialect === 'sqlite' ? SQLITE_WRITE_LIMIT_MS : WRITE_LIMIT_MS);
  }

  async #withTable<T>(use: () => Promise<T>): Promise<T> {
    const result = await use().catch(async (error: unknown) => {
      if (!isMissingTable(error)) throw error;
      await this.#create();
      return use();
    });
    this.#hasExisted = true;
    this.#missingSince = undefined;
    return result;
  }

  async #create(): Promise<void> {
    this.#missingSince ??= performance.now();
    if (this.#hasExisted && performance.now() - this.#missingSince < RECREATE_AFTER_MS)
      throw new TableError(`The table ${LEDGER_TABLE} has gone. It is made again in a moment.`);

    const { dialect } = this.parts;
    const definition = `${this.#table} ${DEFINITIONS[dialect]}`;
    const create = (): Promise<unknown> => this.#send([[{ sql: `create table if not exists ${definition}` }]]);
    // Twice, since PostgreSQL fails one of two processes that make it at the same moment.
    await create()
      .catch(create)
      .catch((error: unknown) => {
        const sequence = dialect === 'postgres' ? ` and use its sequence, ${LEDGER_TABLE}_id_seq` : '';
        throw new TableError(
          `The table ${LEDGER_TABLE} cannot be made (${messageOf(error)}). Let Strapi's database user create tables, ` +
            `or run "create table ${definition}" and let that user read and write it${sequence}. ` +
            `With one process only, store: 'memory' needs no table.`,
        );
      });
    // A first stamp with a random nonce, so that a recreated table does not have the checksum of an earlier one.
    await this.#send([[this.#insertStamp(newNonce(), [EVERYTHING])]]);
  }
}
