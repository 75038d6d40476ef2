import { chmodSync, writeFileSync } from 'node:fs';

import supertest from 'supertest';
import { expect, onTestFinished } from 'vitest';

import { API_KEY } from './app';
import { createAppFolder } from './app-folder.mjs';
import { rename } from './fleet';
import { startInstance } from './instance.mjs';
import { snippetOf } from './manual.mjs';
import { freePort, scratchFolder, until } from './processes.mjs';
import { createSeededDatabase } from './seeded-database';

/** Puts a web server with the manual's snippet before Strapi, and then stops Strapi. Returns a client for it. */
export async function expectServesStaticFiles(mark, startServer) {
  const [app, { folder, remove }, port] = [createAppFolder(), scratchFolder('web'), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(`${folder}/outside.json`, '"outside"');
  const config = {
    apiKey: API_KEY,
    responses: { enabled: true, include: ['/api/page'] },
    edge: { staticFiles: { folder: `${folder}/files` } },
  };
  const strapi = await startInstance({ folder: app.folder, env: await createSeededDatabase(app.folder), config });
  const snippet = snippetOf('edge.md', mark, {
    '/srv/app/static-cache': `${folder}/files`,
    ':8080': `:${port}`,
    ':1337': `:${strapi.port}`,
  });
  const server = startServer({ folder, port, snippet });
  onTestFinished(() =>
    Promise.all([strapi.stop(), server.stop('SIGTERM')])
      .then(remove)
      .then(app.remove),
  );

  const web = supertest(`http://127.0.0.1:${port}`);
  await until('the web server', () => web.get('/_health').expect(204)).catch((error) =>
    Promise.reject(new Error(server.output(), { cause: error })),
  );
  const urls = [
    '/api/articles',
    '/api/articles?filters[slug][$eq]=comet&populate=*',
    '/api/articles?filters%5Bslug%5D=tides',
    '/api/page',
  ];
  const warmAll = () =>
    strapi.http.post('/api/cache-flag/warm').set('X-Cache-Flag-Key', API_KEY).send({ urls }).expect(200);
  const isFromStrapi = async (request) => 'x-powered-by' in (await request).headers;

  await warmAll();
  expect(await isFromStrapi(web.get(urls[0]))).toBe(false);
  for (const request of [
    () => web.get(urls[0]).set('Authorization', 'Bearer x'),
    () => web.get(urls[0]).set('Strapi-Response-Format', 'v4'),
    () => web.get(`${urls[0]}?status=draft`),
    () => web.get(`${urls[0]}?a=/../../../../outside`),
    () => web.post(urls[0]),
    () => web.get('/.cache-flag'),
  ]) {
    expect(await isFromStrapi(request())).toBe(true);
  }
  await rename(strapi, 'behind a web server');
  expect((await web.get(urls[0])).text).toContain('behind a web server');

  await warmAll();
  const expected = [];
  for (const url of urls) expected.push(await strapi.http.get(url));
  await strapi.stop('SIGTERM');
  for (const [index, url] of urls.entries()) {
    const { text, type } = await web.get(url).expect(200);
    expect([text, type]).toEqual([expected[index].text, expected[index].type]);
  }
  return web;
}
