import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';

import { defineHook, verify } from '../hook';
import { serveInMemory } from '../probes';

/**
 * Copies a request's body as Node pushes it into the stream, and consumes nothing, so later code can read the body as
 * usual. `done` gets `undefined` if the body is over the limit or has already begun to arrive. `done` is not called if
 * the client hangs up first.
 */
export function peekBody(req: IncomingMessage, limit: number, done: (body: string | undefined) => void): void {
  const hasBegun = req.complete || req.readableLength > 0 || req.readableDidRead || Object.hasOwn(req, 'push');
  if (hasBegun || Number(req.headers['content-length']) > limit) return done(undefined);

  // The body arrives outside the context in which a tracer has announced the request.
  const context = new AsyncResource('CacheFlagBody');
  const push = req.push.bind(req);
  let body = '';
  req.push = (chunk: Buffer | null) => {
    const wantsMore = push(chunk);
    // One character for each byte, so that no two bodies give the same text.
    body += chunk?.toString('latin1') ?? '';
    if (chunk !== null && body.length <= limit) return true;

    Reflect.deleteProperty(req, 'push');
    context.runInAsyncScope(done, undefined, chunk === null ? body : undefined);
    return wantsMore;
  };
}

export const requestBodyHook = defineHook({
  name: 'request-body',
  feature: 'frontLane',
  install: () => ({
    async prove() {
      const written = await serveInMemory(
        'POST / HTTP/1.1\r\nHost: proof\r\nContent-Length: 4\r\n\r\nbody',
        (req, res) => peekBody(req, 4, (body) => res.end(`${body} and ${String(req.read())}.`)),
        (text) => text.endsWith('.'),
      );
      verify(written.endsWith('body and body.'), 'a body cannot be looked at and left in its stream');
    },
  }),
});
