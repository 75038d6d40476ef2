/**
 * Lets the plugin see which requests share work through promises. Relies on the parent promise that V8 reports, and on
 * the async context in which a promise hook is called.
 */
import { AsyncResource } from 'node:async_hooks';

import { awaitWith } from '../../core/computation/context';
import { ReadLog } from '../../core/computation/read-log';
import { Scope } from '../../core/computation/scope';
import { Party, type Sharing } from '../../core/computation/sharing';
import { defineHook, verify } from '../hook';
import { Patches } from '../patches';

function startParty(block: () => unknown): { party: Party; done: Promise<unknown> } {
  const [scope, party] = [new Scope({ withElements: true }), new Party('computation')];
  scope.readLog = new ReadLog({ kind: 'custom', since: undefined }, party);
  return { party, done: awaitWith({ scope }, block) };
}

/** A callback that is bound to its caller's context settles promises in that context, so no promise hook shows who called it. */
function followBoundCallbacks(sharing: Sharing): () => void {
  const patches = new Patches();
  patches.wrap(
    AsyncResource.prototype,
    'runInAsyncScope',
    (run) =>
      function (this: AsyncResource, callback, self, ...args) {
        const take = sharing.handOver();
        return run.call(this, () => {
          take();
          return callback.apply(self as never, args as never);
        }) as never;
      },
  );
  return () => patches.undo();
}

async function trySharing(sharing: Sharing): Promise<void> {
  let give = (): void => undefined;
  const given = startParty(() => new Promise<void>((resolve) => (give = resolve)));
  const giver = startParty(() => Promise.resolve().then(give));
  const waiter = startParty(async () => void (await given.done));
  let giveBound = (): void => undefined;
  const bound = startParty(() => new Promise<void>((resolve) => (giveBound = AsyncResource.bind(resolve))));
  const caller = startParty(() => giveBound());
  const alone = startParty(async () => void (await Promise.resolve()));
  await Promise.all([waiter.done, alone.done]);

  verify(sharing.giversOf(given.party).has(giver.party), 'a promise was settled by another request unseen');
  verify(sharing.giversOf(waiter.party).has(given.party), "a wait for another request's promise went unseen");
  verify(sharing.giversOf(bound.party).has(caller.party), 'the call of a bound callback went unseen');
  verify(!waiter.party.waits?.size, 'the end of a wait went unseen');
  verify(sharing.giversOf(alone.party).size === 0, 'requests that share nothing cannot be told apart');
}

export const promisesHook = defineHook({
  name: 'promises',
  feature: 'sharing',
  install({ patches }, sharing: Sharing) {
    sharing.onFollow = () => followBoundCallbacks(sharing);
    patches.onUndo(() => sharing.stop());
    return {
      prove() {
        sharing.follow(() => false);
        return trySharing(sharing);
      },
    };
  },
});
