/**
 * Sees each HTTP connection from its start, to tell the properties and async context that Node gave it from what the
 * app adds later.
 */
import { AsyncResource } from 'node:async_hooks';

import { createSlot } from '../../core/support/slot';
import { defineHook, verify } from '../hook';
import { serveInMemory } from '../probes';
import { notePristine, noteSocket } from '../request/additions';

/** `null` until the first request comes. Absent for a connection that may have had requests unseen. */
const firstRequests = createSlot<object, AsyncResource | null>();

/** Call ahead of all of the app's `request` listeners. */
export function noteRequestOn(socket: object): void {
  if (firstRequests.get(socket) === null) firstRequests.set(socket, new AsyncResource('CacheFlagConnection'));
}

/**
 * The async context in which Node emitted the connection's first request. The contexts of later requests may contain
 * values left behind by `enterWith`.
 */
export const firstRequestContextOf = (socket: object): AsyncResource | undefined =>
  firstRequests.get(socket) ?? undefined;

/** Install while plugins load, so that its listener comes right after Node's own. */
export const connectionsHook = defineHook({
  name: 'connections',
  feature: 'responses',
  install({ strapi, patches }) {
    const { httpServer } = strapi.server;
    let watchesFirstRequests = false;
    function onConnection(socket: object): void {
      noteSocket(socket);
      if (watchesFirstRequests) firstRequests.set(socket, null);
    }
    httpServer.on('connection', onConnection);
    patches.onUndo(() => httpServer.off('connection', onConnection));

    return {
      /** Call once `noteRequestOn` is called for each request. */
      watchFirstRequests: (): void => void (watchesFirstRequests = true),
      /** The proof's request also shows which properties Node puts on every `req` and `res`. */
      async prove() {
        const written = await serveInMemory(
          'GET / HTTP/1.1\r\nHost: proof\r\n\r\n',
          (req, res) => {
            notePristine(req, res);
            res.end('.');
          },
          (text) => text.endsWith('.'),
        );
        verify(written.endsWith('.'), "no request came through Node's parser");
        verify(httpServer.listeners('connection').includes(onConnection), 'other code has removed its listener');
      },
    };
  },
});
