/** Fake requests with which hooks test themselves at boot. They use no network, and run none of the app's code. */
import { createServer, IncomingMessage, type RequestListener, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { Duplex } from 'node:stream';

import type { Core } from '@strapi/strapi';

import { type Context, type Middleware, type Route, routerOf } from './koa';
import { Patches } from './patches';

/** The parameter's name is unusual so that no `router.param` handler of the app runs. */
const PROBE_PATH = '/cache-flag-proof/:cacheFlagProof';

const stockRoutes = new WeakMap<Core.Strapi, (routes: Route[]) => unknown>();

/** Call with Strapi's `server.routes`, before any plugin has wrapped that method. */
export const probeWith = (strapi: Core.Strapi, addRoutes: (routes: Route[]) => unknown): void =>
  void stockRoutes.set(strapi, addRoutes);

export function probeContext(strapi: Core.Strapi, url = '/cache-flag-proof/1?a=1'): Context {
  const req = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', url });
  return strapi.server.app.createContext(req, new ServerResponse(req));
}

/** A middleware that adds its name to the steps. */
export const noting =
  (steps: string[], name: string): Middleware =>
  (_, next) => {
    steps.push(name);
    return next();
  };

export interface Routed {
  readonly ctx: Context;
  /** The names of the steps that ran, in order. The probe route's policies and middlewares can add their own. */
  readonly steps: string[];
}

/**
 * Has Strapi compose a route, moves the route from the app's router to a private one, and sends a request through it.
 * The auth service's methods are stubbed for the synchronous part of that call, since the app may have wrapped them.
 */
export async function routeProbe(
  strapi: Core.Strapi,
  configOf?: (steps: string[]) => Route['config'],
): Promise<Routed> {
  const [ctx, steps, router] = [probeContext(strapi), [] as string[], routerOf(strapi)];
  const handler = (): number => steps.push('handler');
  const { length } = router.stack;
  const config = { auth: false as const, ...configOf?.(steps) };
  stockRoutes.get(strapi)?.([{ method: 'GET', path: PROBE_PATH, handler, config }]);
  const own = new router.constructor();
  own.stack.push(...router.stack.splice(length));

  const [patches, auth] = [new Patches(), strapi.get<object>('auth')];
  patches.define(auth, 'authenticate', { value: noting(steps, 'authenticate') });
  patches.define(auth, 'verify', { value: () => steps.push('verify') });
  let routing: ReturnType<Middleware>;
  try {
    routing = own.routes()(ctx, () => Promise.resolve());
  } finally {
    patches.undo();
  }
  await routing;
  return { ctx, steps };
}

/**
 * Feeds `requests` through Node's HTTP parser to the listener. Resolves with the raw output once `isDone` accepts it.
 */
export function serveInMemory(
  requests: string,
  listener: RequestListener,
  isDone: (written: string) => boolean,
): Promise<string> {
  return new Promise((resolve) => {
    let written = '';
    const socket = new Duplex({
      read: () => undefined,
      write(chunk: Buffer, _, done) {
        written += chunk.toString('latin1');
        done();
        if (isDone(written)) setImmediate(() => socket.destroy());
      },
    });
    // A listener that never answers must fail its proof, and not hold it up.
    const timer = setTimeout(() => socket.destroy(), 5000);
    socket.once('close', () => {
      clearTimeout(timer);
      resolve(written);
    });
    createServer(listener).emit('connection', socket);
    socket.push(requests);
  });
}
