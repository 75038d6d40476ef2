/** Stands in the place of the HTTP server's first `request` listener, ahead of Koa. */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import { defineHook, verify } from '../hook';
import { noteRequestOn } from './connections';

/** `next` is the `request` listener that was replaced. */
export type FrontListener = (req: IncomingMessage, res: ServerResponse, next: RequestListener) => void;

/**
 * `stockListener` is the listener that Strapi made. `answer` is called only while no app code runs ahead of Koa's
 * middlewares.
 */
export const listenerHook = defineHook({
  name: 'http-listener',
  feature: 'frontLane',
  install({ strapi, patches }, stockListener: unknown, answer: FrontListener) {
    const { httpServer, app } = strapi.server;
    const listeners = (): RequestListener[] => httpServer.rawListeners('request') as RequestListener[];
    const [first, ...others] = listeners();
    verify(first, 'the server has no listener');
    const wasAlone = first === stockListener && others.length === 0 && !Object.hasOwn(app, 'callback');
    const leadsToKoa = (): boolean => wasAlone && !Object.hasOwn(app, 'handleRequest');

    const next: RequestListener = (req, res) => {
      noteRequestOn(req.socket);
      first.call(httpServer, req, res);
    };
    const own: RequestListener = (req, res) => {
      if (listeners()[0] !== own) first.call(httpServer, req, res);
      else if (leadsToKoa()) answer(req, res, next);
      else next(req, res);
    };
    httpServer.off('request', first).prependListener('request', own);
    patches.onUndo(() => listeners().includes(own) && httpServer.off('request', own).prependListener('request', first));

    return {
      /** False if every request must pass app code: another `request` listener, or a wrapper around Koa's handler. */
      isAlone: (): boolean => leadsToKoa() && listeners()[0] === own,
      prove: () => verify(listeners().includes(own), 'other code has taken its place'),
    };
  },
});
