/**
 * The plugin's own database connections: up to three beside the app's pool, with the same settings, opened on first
 * use. So cache hits never wait for the pool, and the plugin takes no connection that a write needs.
 */
import type { Core } from '@strapi/strapi';

import { connectionsInPool, dialectOf, isInMemory } from '../../host/knex/facts';
import { createOwnClient } from '../../host/knex/own-client';
import { isTimeout } from '../failures';
import type { Session } from '../session';
import type { OwnConnection } from './connection';
import { mysqlWire } from './mysql';
import { postgresWire } from './postgres';
import { ServerConnection } from './server-connection';
import { SqliteConnection } from './sqlite-connection';

const BRIEF_MS = 1000;
const REST_MS = 5000;

export class OwnConnections {
  /** Reserved for the ledger, the table of invalidations, because cache hits wait for its queries. */
  readonly ledger: OwnConnection;
  /** For the rows that writes change. */
  readonly rows: OwnConnection;
  /** For the catalog, the extra selects of a cache miss, the admin panel's settings and the outbox of purges. */
  readonly other: OwnConnection;
  /** On SQLite, the one connection that serves all three. */
  readonly sqlite: SqliteConnection | undefined;
  #closing: Promise<unknown> | undefined;

  constructor(strapi: Core.Strapi, { hasReplicas }: { hasReplicas: boolean }) {
    const dialect = dialectOf(strapi);
    const createClient = () => createOwnClient(strapi);
    const appConnections = () => connectionsInPool(strapi);
    const wire = dialect === 'postgres' ? postgresWire : mysqlWire;
    if (dialect === 'sqlite')
      this.sqlite = new SqliteConnection({
        appConnections,
        createClient: isInMemory(strapi) ? undefined : createClient,
      });

    const create = () => this.sqlite ?? new ServerConnection({ dialect, wire, createClient, mayBeRouted: hasReplicas });
    [this.ledger, this.rows, this.other] = [create(), create(), create()];
  }

  close(): Promise<unknown> {
    const all = new Set([this.ledger, this.rows, this.other]);
    return (this.#closing ??= Promise.all([...all].map((connection) => connection.close())));
  }
}

export function sessionOn(connection: OwnConnection, limitMs: number): Session {
  return (sql, bindings) => connection.read({ sql, bindings }, limitMs);
}

/**
 * For selects that the app waits for while it holds a connection, and perhaps locks. Such a select can in turn be
 * waiting for the app, behind DDL or for a pooler's last connection. So after a timeout, selects fail at once for
 * `REST_MS`.
 */
export function briefSessionOn(connection: OwnConnection): Session {
  let restsUntil = -Infinity;
  return async (sql, bindings) => {
    if (performance.now() < restsUntil) throw new Error('The database was too slow a moment ago.');
    return connection.read({ sql, bindings }, BRIEF_MS).catch((error: unknown) => {
      if (isTimeout(error)) restsUntil = performance.now() + REST_MS;
      throw error;
    });
  };
}
