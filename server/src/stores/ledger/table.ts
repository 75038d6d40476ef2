/**
 * The ledger's table. It is no Strapi model, so schema sync, export and transfer leave it alone. A row is one of:
 * - `stamp`: an invalidation, with its tags in `data`;
 * - `pruned`: the sum of the nonces of stamps that have been deleted;
 * - `reader` or `revoked`: the registration of a process that may hold a lease;
 * - `writer`: the registration of a process that is writing, with the time at which it runs out in `data`;
 * - `table`: the name of a table that a cached result has read, in `data`.
 * Unknown kinds are skipped, so that different releases of the plugin can share the table.
 */
import { EVERYTHING } from '../../core/tags/tags';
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
import { type AccessParts, TableAccess } from './table-access';
import { WRITER_LIFETIME_MS } from './writer-registration';

/** A process that has missed more stamps than this drops all that it has cached. */
export const STAMPS_KEPT = 500;

/** SQL for the database's clock and for the `data` column, in epoch milliseconds. SQLite has no writer rows. */
const TIMES: Record<Dialect, { now: string; data: string }> = {
  sqlite: { now: '0', data: '0' },
  postgres: { now: 'cast(extract(epoch from clock_timestamp()) * 1000 as bigint)', data: 'cast(data as bigint)' },
  mysql: { now: `timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000`, data: 'cast(data as signed)' },
};

interface Parts extends AccessParts {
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
  readonly #access: TableAccess;

  constructor(private readonly parts: Parts) {
    // A first stamp with a random nonce, so that a recreated table does not have the checksum of an earlier one.
    this.#access = new TableAccess(parts, () => this.#insertStamp(newNonce(), [EVERYTHING]));
  }

  async readAfter(afterId: number): Promise<Snapshot<Stamp>> {
    return snapshotOf(await this.#readSnapshot('data', `id > ${afterId}`), this.#stampOf);
  }

  async readKeys(): Promise<Snapshot<RowKey>> {
    return snapshotOf(await this.#readSnapshot('null', 'id > 0'), rowKeyOf);
  }

  async readStamps(keys: readonly RowKey[]): Promise<Stamp[]> {
    return (await this.#access.select(`select * from ${this.#table} where ${isAmong(keys)} order by id`)).map(
      this.#stampOf,
    );
  }

  async readRegistrations(): Promise<Registration[]> {
    return (await this.#access.select(this.#registrations.sql)).map(registrationOf);
  }

  async stamp(nonce: number, tags: readonly string[]): Promise<Registration[]> {
    const lookup = this.parts.dialect === 'sqlite' ? [] : [[this.#registrations]];
    const [, found] = await this.#access.write([this.#insertStamp(nonce, tags)], ...lookup);
    return found?.rows.map(registrationOf) ?? [];
  }

  async register(nonce: number): Promise<void> {
    await this.#access.write([this.#insert('reader', nonce, 'null')]);
  }

  async revoke(keys: readonly RowKey[]): Promise<void> {
    await this.#access.write([{ sql: `update ${this.#table} set kind = 'revoked' where ${isAmong(keys)}` }]);
  }

  async unregister(keys: readonly RowKey[]): Promise<void> {
    await this.#access.write([{ sql: `delete from ${this.#table} where ${isAmong(keys)}` }]);
  }

  async addWriter(nonce: number): Promise<string[]> {
    return namesIn(
      (await this.#access.write([this.#insert('writer', nonce, this.#runsOutAt)], [this.#ofKind('table')]))[1],
    );
  }

  async renewWriter(nonce: number): Promise<string[] | undefined> {
    const sql = `update ${this.#table} set data = ${this.#runsOutAt} where kind = 'writer' and nonce = ${nonce}`;
    const [renewed, listed] = await this.#access.write([{ sql }], [this.#ofKind('table')]);
    return renewed?.affected ? namesIn(listed) : undefined;
  }

  async removeWriter(nonce: number): Promise<void> {
    await this.#access.write([{ sql: `delete from ${this.#table} where kind = 'writer' and nonce = ${nonce}` }]);
  }

  async stampOverdue(key: RowKey, nonce: number): Promise<boolean> {
    const { now, data } = TIMES[this.parts.dialect];
    const isOverdue = `case when kind = 'writer' then ${data} < ${now} end`;
    const sql = `update ${this.#table} set kind = 'stamp', nonce = ${nonce}, data = ? where ${isAmong([key])} and ${isOverdue}`;
    const [outcome] = await this.#access.write([{ sql, bindings: [encodeTags([EVERYTHING], undefined)] }]);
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
    const [, writers] = await this.#access.write(listing, [this.#ofKind('writer')]);
    if (!writers) throw new Error('The writers were not read.');
    return writers.rows.map(({ nonce }) => Number(nonce));
  }

  /** Replaces the oldest stamps by one row with the sum of their nonces, which keeps the checksum unchanged. */
  async prune(): Promise<void> {
    const rows = await this.#access.select(
      `select id, nonce from ${this.#table} where kind in ('stamp', 'pruned') order by id`,
    );
    const old = rows.slice(0, -STAMPS_KEPT).slice(0, 10_000).map(rowKeyOf);
    if (old.length < 2) return;

    const from = `from ${this.#table} where ${isAmong(old)}`;
    const sum = `select 'pruned', ${FORMAT_VERSION}, coalesce(sum(nonce), 0) % ${NONCE_RANGE} ${from}`;
    await this.#access.write([
      // The lock waits for any other process that is pruning, so that no row is added to a sum twice.
      ...(this.parts.dialect === 'sqlite' ? [] : [{ sql: `select id ${from} order by id for update` }]),
      { sql: `insert into ${this.#table} (kind, version, nonce) ${sum}` },
      { sql: `delete ${from}` },
    ]);
  }

  get #table(): string {
    return this.#access.table;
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
    return this.#access.select(
      `select id, kind, version, nonce, ${stampData} as data ${from} = 'stamp' and ${stampCondition}
      union all select id, kind, version, nonce, null ${from} in ('reader', 'revoked')
      union all select id, case when ${data} < ${now} then 'overdue' else kind end, version, nonce, null ${from} = 'writer'
      union all select 0, 'checksum', 0, coalesce(sum(nonce), 0) % ${NONCE_RANGE}, null ${from} in ('stamp', 'pruned')`,
    );
  }
}
