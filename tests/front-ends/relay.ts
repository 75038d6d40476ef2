import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

import { afterAll, onTestFinished } from 'vitest';

import { createGate } from '../support/gate.mjs';
import { freePort, until } from '../support/processes.mjs';

/** Its base64 lacks the padding, as it does when a shell or a dashboard has eaten that. */
export const SECRET = `whsec_${Buffer.from('thirty-two bytes make one "=" !!').toString('base64').replace('=', '')}`;

/** Passes Strapi's webhooks on to a site, so that a test can act between a call and its repeat. */
export async function startRelay(target) {
  let held;
  const server = createServer(async (req, res) => {
    const body = await text(req);
    if (held?.bodies.has(JSON.stringify(JSON.parse(body).data))) await held.gate.wait();
    held?.bodies.add(JSON.stringify(JSON.parse(body).data));
    const { host, connection, ...headers } = req.headers;
    // A site that is not there yet has nothing to purge.
    const { status } = await fetch(target, { method: 'POST', headers, body }).catch(() => ({ status: 204 }));
    res.writeHead(status).end();
  });
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  afterAll(() => (server.closeAllConnections(), void server.close()));

  return {
    purger: { type: 'webhook', url: `http://127.0.0.1:${port}`, secret: SECRET, tagsPerSecond: 1000, repeatAfter: 0.1 },
    /** From now on, a repeat waits at the gate that this returns. */
    holdRepeats() {
      const gate = createGate();
      held = { gate, bodies: new Set() };
      onTestFinished(() => (gate.open(), void (held = undefined)));
      return gate;
    },
  };
}

export function deliveryOf({ strapi }) {
  const operations = strapi.plugin('cache-flag').service('operations');
  const isIdle = ({ pending, failures }) => pending + failures.length === 0;
  const delivered = async () =>
    void (await until('the webhooks', async () => isIdle((await operations.status()).purgers[0])));
  return {
    operations,
    delivered,
    /** An edit, up to the point at which the site has been told. No polling follows: the next visitor must see it. */
    async edit(action) {
      const result = await action();
      await delivered();
      return result;
    },
  };
}
