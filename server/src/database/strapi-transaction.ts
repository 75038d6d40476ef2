import type { Core } from '@strapi/strapi';
import type { Knex } from 'knex';

interface Handle {
  readonly trx: Knex.Transaction;
  readonly onCommit: (callback: () => void) => void;
}

/** `strapi.db.transaction` with types. It joins the caller's transaction if one is open. */
export function inStrapiTransaction<T>(strapi: Core.Strapi, block: (handle: Handle) => T | Promise<T>): Promise<T> {
  return strapi.db.transaction(block) as Promise<T>;
}
