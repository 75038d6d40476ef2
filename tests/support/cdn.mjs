/** Stand-ins for the hosted CDNs, which cannot run here. Each refuses what its documented limits refuse. */
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

import { freePort } from './processes.mjs';

export const TOKEN = 'a-cdn-token-that-is-secret';
export const WEBHOOK_SECRET = `whsec_${Buffer.from('twenty-four bytes or more!').toString('base64')}`;

const bearer = ({ authorization }) => authorization === `Bearer ${TOKEN}`;
const within = (calls, ms) => calls.filter(({ at }) => at > Date.now() - ms);

const SERVICES = {
  '/client/v4/zones/zone/purge_cache': {
    name: 'cloudflare',
    isAuthorized: bearer,
    tagsOf: (body) => body.tags,
    most: 100,
    // The Pro plan: a burst of 25, and 5 a second.
    isTooFast: (calls) =>
      calls.some(({ at }, index) => calls.length - index >= 25 + (5 * (Date.now() - at)) / 1000 + 1),
    answer: { success: true, errors: [], result: { id: 'zone' } },
  },
  '/service/service/purge': {
    name: 'fastly',
    isAuthorized: (headers) => headers['fastly-key'] === TOKEN && !('fastly-soft-purge' in headers),
    tagsOf: (body) => body.surrogate_keys,
    most: 256,
    isTooFast: (calls) => calls.flatMap(({ tags }) => tags).length > 100_000,
  },
  '/api/v1/purge': {
    name: 'netlify',
    isAuthorized: bearer,
    tagsOf: (body) => body.site_id === 'site' && body.cache_tags,
    most: 500,
    isTooFast: (calls, tags) =>
      tags.some((tag) => within(calls, 5000).filter((call) => call.tags.includes(tag)).length >= 2),
  },
  '/hook': {
    name: 'webhook',
    isAuthorized: () => true,
    tagsOf: (body) => body.data.tags,
    most: 1000,
    isTooFast: () => false,
  },
  '/vercel': {
    name: 'vercel',
    isAuthorized: () => true,
    tagsOf: (body) => body.data.tags,
    most: 49,
    // The Hobby plan: 50 `revalidateTag` calls a second. The route handler adds one tag to each request.
    isTooFast: (calls, tags) =>
      [...within(calls, 1000), { tags }].reduce((sum, call) => sum + call.tags.length + 1, 0) > 50,
  },
};

export async function startCdn() {
  const calls = { cloudflare: [], fastly: [], netlify: [], webhook: [], vercel: [] };
  const cdn = {
    /** Accepted calls, by service. */
    calls,
    /** Calls that broke a limit. */
    violations: [],
    /** May answer in the service's place: `(name, call) => [status, headers, body] | undefined`. */
    intercept: undefined,
    purged: (name) => calls[name].flatMap(({ tags }) => tags),
  };

  const server = createServer(async (req, res) => {
    const { name, isAuthorized, tagsOf, most, isTooFast, answer = {} } = SERVICES[req.url];
    const body = await text(req);
    const call = { at: Date.now(), tags: tagsOf(JSON.parse(body)), headers: req.headers, body };
    const isValid =
      req.method === 'POST' &&
      call.tags?.length > 0 &&
      call.tags.length <= most &&
      call.tags.every((tag) => /^[a-z0-9._-]{1,128}$/.test(tag));
    const status = isAuthorized(req.headers) ? (isValid ? (isTooFast(calls[name], call.tags) ? 429 : 200) : 400) : 403;
    if (status !== 200) cdn.violations.push(`${name}: ${status}`);

    const instead = await cdn.intercept?.(name, call);
    if (!instead && status === 200) calls[name].push(call);
    const [code, headers, reply] = instead ?? [status, {}, answer];
    res.writeHead(code, headers).end(JSON.stringify(reply));
  });
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  const apiUrl = `http://127.0.0.1:${port}`;

  return Object.assign(cdn, {
    purgers: {
      cloudflare: { type: 'cloudflare', apiUrl, token: TOKEN, zoneId: 'zone', plan: 'pro' },
      fastly: { type: 'fastly', apiUrl, token: TOKEN, serviceId: 'service', repeatAfter: 0 },
      netlify: { type: 'netlify', apiUrl, token: TOKEN, siteId: 'site' },
      webhook: { type: 'webhook', url: `${apiUrl}/hook`, secret: WEBHOOK_SECRET, tagsPerSecond: 10_000 },
      vercel: { type: 'webhook', url: `${apiUrl}/vercel`, secret: WEBHOOK_SECRET },
    },
    stop: () => (server.closeAllConnections(), void server.close()),
  });
}
