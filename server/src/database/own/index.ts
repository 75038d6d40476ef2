/** Whatever the plugin asks of the database while the app works, it asks here, and never on a connection of the app. */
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
  /** For the ledger alone, since hits wait for it. */
  readonly ledger: OwnConnection;
  /** For the rows that writes change. */
  readonly rows: OwnConnection;
  /** For the catalog, what misses ask, the admin panel's settings and the outbox. */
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
 * For questions that are asked while the app holds its connection, and perhaps locks. Such a question can be waiting for
 * the app itself, behind DDL or for a pooler's last connection. So after a timeout the next ones fail at once for a while.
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
