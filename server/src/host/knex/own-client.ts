/**
 * Builds a knex client with the app's settings and a pool of one connection, by way of private API. The SQL watcher
 * does not see this client's statements.
 */
import type { Core } from '@strapi/strapi';

import { defineHook, verify } from '../hook';
import { dialectOf } from './facts';

export interface OwnClient {
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): Promise<unknown>;
  destroy(): Promise<unknown>;
}

/** What an app can give knex as `connectionPool`: a pool of pg, of mysql2, or of tarn. */
interface OutsidePool {
  options?: object;
  config?: { connectionConfig?: Record<string, unknown> };
  creator?: () => Promise<object>;
}

interface Config {
  connection?: object | (() => object | Promise<object>);
  connectionPool?: OutsidePool;
  pool?: { min?: number };
}

/** mysql2 keeps more in a pool's config than it takes as options. */
const MYSQL_OPTIONS = 'host port socketPath user password database ssl timezone authPlugins'.split(' ');

function settingsOf({ options, config }: OutsidePool): object {
  const mysql = config?.connectionConfig;
  return options ?? Object.fromEntries(mysql ? MYSQL_OPTIONS.map((name) => [name, mysql[name]]) : []);
}

/**
 * The SQL watcher recognizes the app's clients by their settings object, so the plugin's client needs a copy.
 * Descriptors are copied because knex keeps the password in a property that a spread would drop.
 */
function copyOf(settings: object, additions: object): object {
  return Object.create(Object.prototype, {
    ...Object.getOwnPropertyDescriptors(settings),
    ...Object.getOwnPropertyDescriptors(additions),
  }) as object;
}

export function createOwnClient(strapi: Core.Strapi): OwnClient {
  const app = strapi.db.connection.client as { config: Config; constructor: new (config: object) => OwnClient };
  const { connectionPool: outside, ...config } = app.config;
  const settings = outside ? settingsOf(outside) : (config.connection ?? {});
  const dialect = dialectOf(strapi);
  const additions = dialect === 'mysql' ? { multipleStatements: true } : {};
  // When its last connection closes, SQLite deletes the `-shm` file that sqlite-file.ts keeps open.
  const min = dialect === 'sqlite' ? 1 : Math.min(1, config.pool?.min ?? 1);

  const client = new app.constructor({
    ...config,
    debug: false,
    // Knex would log each connection that is replaced.
    log: { warn: () => undefined },
    connection:
      typeof settings === 'function'
        ? async () => copyOf(await (settings as () => Promise<object>)(), additions)
        : copyOf(settings, additions),
    pool: { ...config.pool, min, max: 1 },
  });
  return outside?.creator ? Object.assign(client, { acquireRawConnection: outside.creator }) : client;
}

/** `ask` sends a select on one of the plugin's own clients, which must not use the app's pool. */
export const ownClientHook = defineHook({
  name: 'own-connections',
  feature: 'sql',
  install({ strapi }, ask: () => Promise<unknown>) {
    let isProved = false;
    async function prove(): Promise<void> {
      const client = createOwnClient(strapi);
      const isApart = Reflect.get(client, 'pool') !== Reflect.get(strapi.db.connection.client as object, 'pool');
      verify(isApart, "they would come from the app's pool");
      await client.destroy();
      await ask();
      isProved = true;
    }
    // One success is final: other plugins cannot break this hook, and a later database outage must not fail it.
    return { prove: () => isProved || prove() };
  },
});

/** Marks the connection as broken, so that knex's pool closes it and opens another. */
export function discard(connection: object): void {
  Object.assign(connection, { __knex__disposed: 'It did not answer.' });
}
