/** Connections for the plugin's own statements, which the watcher does not see. It builds a knex client, which is private API. */
import type { Core } from '@strapi/strapi';
import type { Knex } from 'knex';

import { within } from '../core/support/timeout';
import { heldSession } from './knex-seam';
import type { Dialect, Session } from './session';

/** A connection that has not answered for this long is taken for dead, and replaced. */
const SILENCE_MS = 15_000;

export interface Connections {
  /** Holds a connection for as long as `block` runs. */
  use<T>(block: (session: Session) => Promise<T>): Promise<T>;
}

interface Client {
  connectionSettings?: { filename?: string };
  pool?: { on(event: string, listener: () => void): void };
  config: { connection?: unknown; pool?: { min?: number } };
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): Promise<unknown>;
  destroy(): Promise<unknown>;
}

export const dialectOf = (strapi: Core.Strapi): Dialect => strapi.db.dialect.client as Dialect;

/** A table's name, quoted and with the app's schema, ready for a statement. */
export function tableSqlOf({ db }: Core.Strapi, name: string): string {
  return db.connection.raw('??', [[db.getSchemaName(), name].filter(Boolean).join('.')]).toSQL().sql;
}

/** Empty for another database, and before the first connection where a function gives the settings. */
export const sqlitePathOf = ({ db }: Core.Strapi): string =>
  (db.connection.client as Client).connectionSettings?.filename ?? '';

/** For scripts that end with `strapi.db.connection.destroy()`, and so skip the plugin's shutdown. */
export function onPoolClosed({ db }: Core.Strapi, listener: () => void): void {
  (db.connection.client as Client).pool?.on('poolDestroySuccess', listener);
}

/** From the app's own pool. */
export function pooledConnections(strapi: Core.Strapi): Connections {
  return {
    async use(block) {
      const knex = strapi.db.connection;
      const client = knex.client as Client;
      const connection = await client.acquireConnection();
      return block(heldSession(knex, connection, dialectOf(strapi))).finally(() =>
        client.releaseConnection(connection),
      );
    },
  };
}

/** The watcher tells the app's clients by their settings object, so this makes another. A password may be hidden in it. */
function copySettings(settings: unknown): unknown {
  if (typeof settings === 'function') return (): unknown => (settings as () => unknown)();
  return settings instanceof Object
    ? Object.create(Object.prototype, Object.getOwnPropertyDescriptors(settings))
    : settings;
}

/** One connection beside the app's pool, with the same settings. It neither waits for that pool nor takes from it. */
export class OwnConnection implements Connections {
  #client: Client | undefined;

  constructor(private readonly strapi: Core.Strapi) {}

  async use<T>(block: (session: Session) => Promise<T>): Promise<T> {
    const client = (this.#client ??= this.#createClient());
    const connection = await client.acquireConnection();
    const session = heldSession({ client } as Knex, connection, dialectOf(this.strapi));
    const giveUp = (): never => {
      Object.assign(connection, { __knex__disposed: 'It did not answer.' });
      throw new Error(`no answer within ${SILENCE_MS} ms`);
    };
    return within(SILENCE_MS, block(session), giveUp).finally(() => client.releaseConnection(connection));
  }

  async close(): Promise<void> {
    await this.#client?.destroy();
  }

  #createClient(): Client {
    const { config, constructor } = this.strapi.db.connection.client as Client;
    // When its last connection closes, SQLite deletes the `-shm` file that sqlite-file.ts keeps open.
    const min = dialectOf(this.strapi) === 'sqlite' ? 1 : Math.min(1, config.pool?.min ?? 1);
    const pool = { ...config.pool, min, max: 1 };
    const ClientClass = constructor as new (config: object) => Client;
    return new ClientClass({ ...config, debug: false, connection: copySettings(config.connection), pool });
  }
}
