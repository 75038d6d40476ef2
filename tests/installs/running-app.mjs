import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { SECRETS } from '../support/app-folder.mjs';
import { freePort, run, start, until } from '../support/processes.mjs';
import { checkAnswers, expectMissThenHit } from './answers.mjs';

const STARTED = 'Strapi started successfully';

const strapiOf = (app) => path.join(app, 'node_modules/.bin/strapi');

/** Runs `check` against `strapi <command>`, on an empty database. */
async function whileRunning({ app, env }, command, check) {
  const port = await freePort();
  const server = start(strapiOf(app), [command], {
    cwd: app,
    env: { ...env, ...SECRETS, HOST: '127.0.0.1', PORT: port, DATABASE_FILENAME: `.tmp/${randomUUID()}.db` },
  });
  try {
    await server.waitFor(STARTED);
    await check(`http://127.0.0.1:${port}`, server);
    assert.doesNotMatch(server.output(), /(?:warn|error).*\[cache-flag\]/);
  } catch (error) {
    console.error(server.output());
    throw error;
  } finally {
    await server.stop('SIGTERM');
  }
}

/** Under `strapi develop`, a change to the code must invalidate what the old code computed. */
export function checkDevelop({ app, env }) {
  const development = { ...env, NODE_ENV: 'development', BROWSER: 'none' };
  return whileRunning({ app, env: development }, 'develop', async (origin, server) => {
    await checkAnswers(origin);

    const controller = path.join(app, 'src/api/article/controllers/article.ts');
    writeFileSync(controller, readFileSync(controller, 'utf8').replace("'Latest'", "'Reloaded'"));
    await until('the reload', () => server.output().split(STARTED).length > 2, 180_000);
    await expectMissThenHit(`${origin}/api/headline`, 'Reloaded');
  });
}

/** Under `strapi build` and `strapi start`. `checkMore` is given the app while it still runs. */
export async function checkProduction({ app, env }, checkMore) {
  const production = { ...env, NODE_ENV: 'production' };
  await run(strapiOf(app), ['build'], { cwd: app, env: { ...production, ...SECRETS } });
  await whileRunning({ app, env: production }, 'start', async (origin) => {
    const { documentId } = await checkAnswers(origin);
    await checkMore?.({ origin, documentId });
  });
}
