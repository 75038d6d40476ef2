/** Facts about the app's database that need no query. Some are in private fields of knex's client. */
import type { Core } from '@strapi/strapi';

import type { Dialect } from '../../database/session';

interface Client {
  connectionSettings?: { filename?: string };
  pool?: {
    used?: { resource: object }[];
    free?: { resource: object }[];
    on?(event: string, listener: () => void): void;
  };
}

export const dialectOf = (strapi: Core.Strapi): Dialect => strapi.db.dialect.client as Dialect;

/** A table's name, quoted and with the app's schema, ready for a statement. */
export function tableSqlOf({ db }: Core.Strapi, name: string): string {
  return db.connection.raw('??', [[db.getSchemaName(), name].filter(Boolean).join('.')]).toSQL().sql;
}

/** Empty for other dialects. Also empty before the first connection, if the connection settings are a function. */
export const sqlitePathOf = ({ db }: Core.Strapi): string =>
  (db.connection.client as Client).connectionSettings?.filename ?? '';

/** No other process or connection can open an in-memory SQLite database. */
export const isInMemory = (strapi: Core.Strapi): boolean => sqlitePathOf(strapi).endsWith(':memory:');

export function connectionsInPool({ db }: Core.Strapi): object[] {
  const { used = [], free = [] } = (db.connection.client as Client).pool ?? {};
  return [...used, ...free].map(({ resource }) => resource);
}

/** For scripts that end with `strapi.db.connection.destroy()`, and so skip the plugin's shutdown. */
export function onPoolClosed({ db }: Core.Strapi, listener: () => void): void {
  // A pool that the app has given to knex has no such event.
  (db.connection.client as Client).pool?.on?.('poolDestroySuccess', listener);
}
