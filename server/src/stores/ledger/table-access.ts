/** Sends statements to the ledger's table within a time limit, and makes the table when it is missing. */
import { messageOf } from '../../core/support/errors';
import { isMissingTable, TableError } from '../../database/failures';
import type { OwnConnection, Transaction } from '../../database/own/connection';
import type { Dialect, Outcome, Row, Sql } from '../../database/session';

export const LEDGER_TABLE = 'cache_flag_ledger';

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

export interface AccessParts {
  readonly dialect: Dialect;
  /** A function, since the schema is not known before knex has connected. */
  readonly tableSql: () => string;
  readonly connection: OwnConnection;
  readonly readLimitMs: number;
}

export class TableAccess {
  #name: string | undefined;
  #hasExisted = false;
  #missingSince: number | undefined;

  /** `firstRow` is inserted into a table that has just been made. */
  constructor(
    private readonly parts: AccessParts,
    private readonly firstRow: () => Sql,
  ) {}

  /** Quoted and with its schema, ready for a statement. */
  get table(): string {
    return (this.#name ??= this.parts.tableSql());
  }

  async select(sql: string): Promise<readonly Row[]> {
    const { dialect, connection, readLimitMs } = this.parts;
    // Sent as a write, a select can be batched with stamps, and no router sends it to a replica.
    const select = async (): Promise<Outcome | undefined> =>
      dialect === 'sqlite'
        ? connection.read({ sql }, readLimitMs)
        : (await connection.write([[{ sql }]], readLimitMs))[0];
    return (await this.#withTable(select))?.rows ?? [];
  }

  write(...transactions: Transaction[]): Promise<Outcome[]> {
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
    const definition = `${this.table} ${DEFINITIONS[dialect]}`;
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
    await this.#send([[this.firstRow()]]);
  }
}
