/** `server.proxy`, with a real proxy in front of the stand-ins for the services. */
import { createServer, request } from 'node:http';
import { connect } from 'node:net';

import { afterAll, expect, test } from 'vitest';

import { bootApp } from '../../support/app';
import { startCdn } from '../../support/cdn.mjs';
import { startCloudFront } from '../../support/cloudfront.mjs';
import { freePort } from '../../support/processes.mjs';

let carried = '';
// For an http:// target, Strapi 5.54 asks for a tunnel, and 5.61 sends the request itself.
const proxy = createServer((req, res) => {
  const { method, headers } = req;
  const { port, pathname, search } = new URL(req.url);
  carried += `${method} ${pathname}\n`;
  const far = request({ host: '127.0.0.1', port, path: pathname + search, method, headers, agent: false }, (answer) =>
    answer.pipe(res.writeHead(answer.statusCode, answer.headers)),
  );
  req.pipe(far).on('error', () => res.destroy());
}).on('connect', ({ url }, near) => {
  const far = connect(Number(url.split(':')[1]), '127.0.0.1', () => near.write('HTTP/1.1 200 OK\r\n\r\n'));
  near.on('data', (bytes) => (carried += bytes));
  near.on('error', () => far.destroy()).pipe(far);
  far.on('error', () => near.destroy()).pipe(near);
});
const port = await freePort();
await new Promise((resolve) => proxy.listen(port, '127.0.0.1', resolve));
const [cdn, cloudFront] = [await startCdn(), await startCloudFront()];
afterAll(() => (cdn.stop(), cloudFront.stop(), void proxy.close()));

const { cloudflare, fastly, netlify, webhook, vercel } = cdn.purgers;
const purgers = [
  cloudflare,
  fastly,
  cloudFront.purger,
  webhook,
  { ...netlify, proxy: false },
  { ...vercel, name: 'outside', proxy: true },
];
const { strapi, logs } = await bootApp({
  config: { release: 'one', edge: { purgers } },
  created: (app) => app.config.set('server.proxy.fetch', `http://127.0.0.1:${port}`),
});

test("the hosted services' APIs are reached through it, and a webhook is not, unless the purger says otherwise", async () => {
  strapi.log.level = 'debug';
  const results = await strapi.plugin('cache-flag').service('operations').testPurgers();
  expect(results.map(({ error }) => error)).toEqual(purgers.map(() => undefined));
  const paths = new Set([...carried.matchAll(/POST (\/[\w-]+)/g)].map(([, path]) => path));
  expect([...paths].sort()).toEqual(['/2020-05-31', '/client', '/service', '/vercel']);
  expect(logs.join()).toContain('Making request');
  expect(logs.join()).not.toContain(vercel.url);
});
