import { randomUUID } from 'node:crypto';
import path from 'node:path';

import knex from 'knex';
import { inject } from 'vitest';

export const DATABASE = process.env.TEST_DATABASE ?? 'sqlite';

/** MariaDB then fails or blocks some of the app's own statements that it otherwise lets through. */
export const HAS_SNAPSHOT_ISOLATION = /snapshot.isolation=ON/i.test(process.env.MYSQL_OPTIONS ?? '');

/** The environment that points the example at a new, empty database. On PostgreSQL it can be a copy of `template`. */
export async function createDatabase(folder, template = undefined) {
  if (DATABASE === 'sqlite') return { DATABASE_CLIENT: 'sqlite', DATABASE_FILENAME: path.join(folder, 'data.db') };

  const connection = inject('database');
  const database = `test_${randomUUID().replaceAll('-', '')}`;
  const server = knex({ client: DATABASE === 'mysql' ? 'mysql2' : 'pg', connection: { ...connection } });
  await (template
    ? server.raw('create database ?? template ??', [database, template])
    : server.raw('create database ??', [database]));
  await server.destroy();
  return { DATABASE_CLIENT: DATABASE, DATABASE_CONNECTION: JSON.stringify({ ...connection, database }) };
}

/** For another program's connection to the database that this environment names. */
export function knexConfigOf(env) {
  return {
    client: { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[DATABASE],
    connection: DATABASE === 'sqlite' ? { filename: env.DATABASE_FILENAME } : JSON.parse(env.DATABASE_CONNECTION),
    useNullAsDefault: true,
  };
}
