import { setTimeout as pause } from 'node:timers/promises';

import type { Core } from '@strapi/strapi';

import { awaitWith, currentContext } from '../../core/computation/context';
import { Scope } from '../../core/computation/scope';
import { inStrapiTransaction } from '../../database/strapi-transaction';
import { defineHook, verify } from '../hook';
import { connectionsInPool, dialectOf } from './facts';
import { type Call, describeTransaction, type Interceptor, interceptStatements } from './statements';

interface Pool {
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): Promise<unknown>;
}

interface Seen {
  readonly call: Call;
  readonly isInTransaction: boolean;
  /** `isMoved`: the statement returned before the test wait was finished. `isOver`: the test wait has finished. */
  readonly wait: { isMoved?: boolean; isOver?: boolean };
}

/** Replaces the SQL watcher during the proof, and records the statements that it is shown. */
class Witness implements Interceptor {
  readonly seen: Seen[] = [];
  followed = 0;

  follow(): void {
    this.followed += 1;
  }

  async intercept(call: Call): Promise<void> {
    await call.run();
    const wait: Seen['wait'] = {};
    this.seen.push({ call, isInTransaction: call.isInTransaction(), wait });
    await call.afterRelease(pause(1).then(() => void (wait.isOver = true)));
    wait.isMoved = !wait.isOver;
  }

  get hasWaitedAfterRelease(): boolean {
    const { isMoved, isOver } = this.seen.at(-1)?.wait ?? {};
    return Boolean(isMoved && isOver);
  }
}

/** Sends a transaction, a single statement, and a statement directly through the driver. Writes nothing. */
async function tryStatements(strapi: Core.Strapi, witness: Witness): Promise<void> {
  const count = () => strapi.db.query('strapi::core-store').count();
  const held = await inStrapiTransaction(strapi, ({ trx }) => count().then(() => describeTransaction(trx).connection));
  const [begin, read, commit] = witness.seen.filter(({ call }) => call.connection === held);
  verify(begin && read && commit, 'the statements of a transaction went unseen');
  verify(read.isInTransaction && !commit.isInTransaction, 'the driver does not tell whether a transaction is open');
  verify(witness.hasWaitedAfterRelease, 'a COMMIT would not be waited for after its connection is given back');
  await count();
  verify(witness.hasWaitedAfterRelease, 'a statement would not be waited for after its connection is given back');

  const pool = strapi.db.connection.client as Pool;
  const { followed } = witness;
  const connection = await pool.acquireConnection();
  try {
    verify(witness.followed > followed, 'a wait for the pool went unseen');
    const driver = connection as { exec?(sql: string): unknown; query?(sql: string, done: () => void): unknown };
    if (dialectOf(strapi) === 'sqlite')
      verify(connectionsInPool(strapi).includes(connection), 'the pool cannot be read');
    await new Promise<void>((done) =>
      driver.query ? driver.query('select 1', done) : done(void driver.exec?.('select 1')),
    );
  } finally {
    await pool.releaseConnection(connection);
  }
  verify(witness.seen.at(-1)?.call.via === 'driver', 'a statement by the driver went unseen');
}

/** Shows the watcher each statement on the app's connections, and each wait for the pool. */
export const knexHook = defineHook({
  name: 'knex',
  feature: 'sql',
  install({ strapi, patches }, watcher: Interceptor) {
    let proof: { scope: Scope; witness: Witness } | undefined;
    const current = (): Interceptor => (proof && currentContext().scope === proof.scope ? proof.witness : watcher);
    const interceptor: Interceptor = {
      intercept: (call) => current().intercept(call),
      follow: (work) => current().follow(work),
    };
    interceptStatements(patches, strapi.db.connection, { dialect: dialectOf(strapi), interceptor });

    return {
      prove() {
        const { scope, witness } = (proof = { scope: new Scope({ withElements: true }), witness: new Witness() });
        return awaitWith({ scope }, () => tryStatements(strapi, witness)).finally(() => (proof = undefined));
      },
    };
  },
});
