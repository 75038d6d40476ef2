import { once } from 'node:events';
import { cpSync } from 'node:fs';
import path from 'node:path';

import { afterAll, expect } from 'vitest';

import { createAppFolder, pluginsWith, ROOT, SECRETS } from '../../support/app-folder.mjs';
import { freePort, SHORT_LIVED, start } from '../../support/processes.mjs';
import { createSeededDatabase } from '../../support/seeded-database';

const HOME = path.join(ROOT, 'tests/twin');

const early = { enabled: true, resolve: path.join(HOME, 'early-plugin') };

async function startTwin(cases, config, { preload, plugins, env, ...setup }) {
  const { folder, remove } = createAppFolder();
  cpSync(path.join(HOME, 'app'), folder, { recursive: true });
  const args = [...(preload ? ['--require', path.join(HOME, preload)] : []), path.join(HOME, 'support/server.mjs')];
  const server = start(process.execPath, [...SHORT_LIVED, ...args], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    env: {
      ...process.env,
      ...SECRETS,
      ...(await createSeededDatabase(folder)),
      ...env,
      PORT: `${await freePort()}`,
      TEST_PLUGINS: JSON.stringify({ early, ...pluginsWith(config, { graphql: { enabled: false }, ...plugins }) }),
      TWIN_CASES: path.join(HOME, 'cases', `${cases}.mjs`),
      TWIN_SETUP: JSON.stringify(setup),
    },
  });
  afterAll(() => server.stop().then(remove));

  const died = server.exited.then(() => [{ failure: `The app ended:\n${server.output()}` }]);
  async function reply() {
    const [message] = await Promise.race([once(server.child, 'message'), died]);
    if (message.failure) throw new Error(message.failure);
    return message;
  }
  await reply();
  return (message) => {
    server.child.send(message);
    return reply();
  };
}

/**
 * Starts one app twice, with the plugin on the README's config and without it, each with a database of its own.
 * The result runs a case from `cases/<cases>.mjs` in both, and fails on any difference in what they recorded.
 */
export async function startTwins(cases, { config, ...setup } = {}) {
  const twins = await Promise.all([
    // Cases move the clock, and a self-check would then hide a stale answer.
    startTwin(cases, { responses: { enabled: true }, verify: false, ...config }, setup),
    startTwin(cases, false, setup),
  ]);
  return async (name, argument = undefined) => {
    // Both must have ended, or the next case would get this one's reply.
    const runs = twins.map((run) => run({ name, argument }));
    const [cached, plain] = await Promise.allSettled(runs).then(() => Promise.all(runs));
    expect(plain.transcript.length).toBeGreaterThan(0);
    expect(cached.transcript).toEqual(plain.transcript);
    expect(cached.outcomes).toEqual(cached.outcomes.map((one) => ({ ...one, outcome: one.expected })));
    return cached;
  };
}
