import type { Core } from '@strapi/strapi';

import { awaitWith } from '../../core/computation/context';
import { Scope } from '../../core/computation/scope';
import { tableOf } from '../../core/tags/tags';
import { describeTransaction } from '../../database/knex-seam';
import { inStrapiTransaction } from '../../database/strapi-transaction';
import type { Tables } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';
import type { Watcher } from './watcher';

/** Throws unless the watcher really sees reads, transactions and commits on this version of knex. It writes nothing. */
export async function proveWatching(strapi: Core.Strapi, watcher: Watcher, tables: Tables): Promise<void> {
  const scope = new Scope({ withElements: true });
  const { connection, transaction } = await awaitWith({ scope }, () =>
    inStrapiTransaction(strapi, async ({ trx }) => {
      await strapi.db.query(CORE_STORE).count();
      const held = await describeTransaction(trx).connection;
      return { connection: held, transaction: watcher.transactionOn(held) };
    }),
  );

  if (!transaction) throw new Error('a BEGIN went unseen');
  if (watcher.transactionOn(connection) === transaction) throw new Error('a COMMIT went unseen');
  const read = scope.tags().flatMap((tag) => tableOf(tag) ?? []);
  if (scope.refusal || !read.includes(tables.of(CORE_STORE)?.name ?? '')) throw new Error('a read went unseen');
}
