import supertest from 'supertest';

import { pluginsWith, SECRETS } from './app-folder.mjs';
import { freePort, SHORT_LIVED, start } from './processes.mjs';

const BOOT = `require('@strapi/strapi').createStrapi({ serveAdminPanel: false }).start()`;

/** Starts the app in `folder` as a process of its own. `config: false` leaves the plugin out. */
export async function startInstance({ folder, env, config, plugins, port: chosen }) {
  const port = chosen ?? (await freePort());
  const server = start(process.execPath, [...SHORT_LIVED, '-e', BOOT], {
    cwd: folder,
    env: {
      ...process.env,
      ...SECRETS,
      ...env,
      PORT: `${port}`,
      TEST_PLUGINS: JSON.stringify(pluginsWith(config, plugins)),
    },
  });
  await server.waitFor('Strapi started successfully');

  const origin = `http://127.0.0.1:${port}`;
  return { ...server, port, origin, http: supertest(origin) };
}
