/** Making and seeding the tables is half of a boot. So that is done once for each database server, and then copied. */
import { copyFileSync, cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { inject } from 'vitest';

import { createAppFolder, pluginsWith, SECRETS } from './app-folder.mjs';
import { createDatabase, DATABASE } from './database';
import { run, until } from './processes.mjs';

const UPLOADS = 'public/uploads';
const SEED = `require('@strapi/strapi').createStrapi({ serveAdminPanel: false }).load()
  .then((strapi) => strapi.destroy()).then(() => process.exit())`;

const connectionIn = (env) => JSON.parse(env.DATABASE_CONNECTION);

function mariadbArguments(env) {
  const { host, port, user, database } = connectionIn(env);
  return ['--no-defaults', `--host=${host}`, `--port=${port}`, `--user=${user}`, database];
}

/** Without the plugin, so each test adds it to an existing app. */
async function seed(home) {
  const { folder, remove } = createAppFolder();
  const env = await createDatabase(home);
  const plugins = JSON.stringify(pluginsWith(false, { graphql: { enabled: false } }));
  await run(process.execPath, ['-e', SEED], {
    cwd: folder,
    env: { ...process.env, ...SECRETS, ...env, TEST_PLUGINS: plugins },
  });
  if (DATABASE === 'mysql') await run('mariadb-dump', [...mariadbArguments(env), `--result-file=${home}/dump.sql`]);
  cpSync(path.join(folder, UPLOADS), path.join(home, UPLOADS), { recursive: true });
  remove();
  return env;
}

/** The first test process to ask makes it, and the others wait. */
async function templateIn(home) {
  const result = path.join(home, 'result.json');
  if (claim(home)) {
    const made = await seed(home).catch((error) => ({ failure: error.message }));
    writeFileSync(`${result}.part`, JSON.stringify(made));
    renameSync(`${result}.part`, result);
  }
  await until('the seeded database', () => existsSync(result), 300_000);
  const { failure, ...env } = JSON.parse(readFileSync(result, 'utf8'));
  if (failure) throw new Error(failure);
  return env;
}

function claim(folder) {
  try {
    mkdirSync(folder);
    return true;
  } catch (error) {
    if (error.code === 'EEXIST') return false;
    throw error;
  }
}

/** The environment that points the app in `folder` at a new database with the example's content. */
export async function createSeededDatabase(folder) {
  const home = path.join(inject('templates'), DATABASE === 'sqlite' ? DATABASE : `${inject('database').port}`);
  const template = await templateIn(home);
  cpSync(path.join(home, UPLOADS), path.join(folder, UPLOADS), { recursive: true });

  const env = await createDatabase(folder, DATABASE === 'postgres' ? connectionIn(template).database : undefined);
  if (DATABASE === 'sqlite') copyFileSync(template.DATABASE_FILENAME, env.DATABASE_FILENAME);
  if (DATABASE === 'mysql') await run('mariadb', [...mariadbArguments(env), `--execute=source ${home}/dump.sql`]);
  return env;
}
