import { IncomingMessage, ServerResponse } from 'node:http';

import Koa from 'koa';

/** A real Koa context, for a request that came by no socket. */
export function createContext() {
  const req = new IncomingMessage(null);
  return new Koa().createContext(req, new ServerResponse(req));
}
