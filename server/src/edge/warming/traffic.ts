import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { EventEmitter, once } from 'node:events';
import type { ServerResponse } from 'node:http';

import { within } from '../../core/support/timeout';

const CHANNEL = 'http.server.request.start';
/** A site that is never quiet is still warmed, slowly. */
const LONGEST_WAIT_MS = 250;
/** A request that is open for longer is a stream or an upload, and is not worth waiting for. */
const LONGEST_REQUEST_MS = 2000;

/**
 * Knows whether visitors are being answered, so that warming can yield to them. It uses Node's diagnostics channel,
 * since a `request` listener on the server would turn off the front lane (which replays hits before Koa).
 */
export class Traffic {
  /** Response → when its request arrived. */
  readonly #open = new Map<ServerResponse, number>();
  readonly #events = new EventEmitter();
  #nextQuiet: Promise<unknown> | undefined;

  constructor(private readonly server: object) {}

  start(): void {
    subscribe(CHANNEL, this.#arrived);
  }

  stop(): void {
    unsubscribe(CHANNEL, this.#arrived);
  }

  /** Settles once no visitor is waiting for an answer, or after a bounded time. */
  async giveWay(): Promise<void> {
    if (!this.#isBusy) return;
    this.#nextQuiet ??= once(this.#events, 'quiet');
    await within(LONGEST_WAIT_MS, this.#nextQuiet, () => undefined);
  }

  get #isBusy(): boolean {
    const since = performance.now() - LONGEST_REQUEST_MS;
    for (const [response, arrivedAt] of this.#open) {
      if (arrivedAt > since) return true;
      this.#open.delete(response);
    }
    return false;
  }

  readonly #arrived = (message: unknown): void => {
    const { server, response } = message as { server: object; response: ServerResponse };
    if (server !== this.server) return;
    this.#open.set(response, performance.now());
    response.once('close', () => this.#answered(response));
  };

  #answered(response: ServerResponse): void {
    this.#open.delete(response);
    if (!this.#nextQuiet || this.#isBusy) return;
    this.#nextQuiet = undefined;
    this.#events.emit('quiet');
  }
}
