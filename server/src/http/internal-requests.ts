import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';

import type { Core } from '@strapi/strapi';
import type { InjectOptions } from 'light-my-request';

import { messageOf } from '../core/support/errors';
import type { Logger } from '../core/support/logger';
import type { Context } from '../host/koa';

const NOT_REPEATED = ['if-none-match', 'content-length', 'content-encoding', 'transfer-encoding'];

/** Sends requests through the app without a socket, to fill the cache. */
export class InternalRequests {
  readonly #detached = AsyncLocalStorage.snapshot();
  readonly #own = new WeakMap<IncomingMessage, { isCached: boolean; readonly isBare: boolean }>();
  readonly #running = new Set<string>();

  constructor(
    private readonly strapi: Core.Strapi,
    private readonly log: Logger,
  ) {}

  /**
   * Whether this class sent the request. Such a request is left out of the statistics, and never gets a stale response.
   */
  isOwn(req: IncomingMessage): boolean {
    return this.#own.has(req);
  }

  /** Whether this class sent the request with no headers. Only the answer to such a request may become a static file. */
  isBare(req: IncomingMessage): boolean {
    return this.#own.get(req)?.isBare ?? false;
  }

  /** Called by finish.ts to say whether the response to an internal request is in the cache. */
  report(req: IncomingMessage, { isCached }: { isCached: boolean }): void {
    const report = this.#own.get(req);
    if (report) report.isCached = isCached;
  }

  async request(options: InjectOptions): Promise<{ status: number; isCached: boolean }> {
    const { inject } = await import('light-my-request');
    const handle = this.strapi.server.app.callback();
    const report = { isCached: false, isBare: Object.keys(options.headers ?? {}).length === 0 };
    const dispatch = (req: IncomingMessage, res: ServerResponse): void => {
      this.#own.set(req, report);
      void handle(req, res);
    };
    const { statusCode } = await this.#detached(async () => await inject(dispatch, options));
    return { status: statusCode, isCached: report.isCached };
  }

  /** Repeats the request in the background to renew a stale response, unless that is already happening for this key. */
  repeat(ctx: Context, key: string): void {
    if (this.#running.has(key)) return;
    this.#running.add(key);

    const isPost = ctx.method === 'POST';
    this.request({
      method: isPost ? 'POST' : 'GET',
      url: ctx.originalUrl,
      headers: Object.fromEntries(Object.entries(ctx.headers).filter(([name]) => !NOT_REPEATED.includes(name))),
      payload: isPost ? JSON.stringify((ctx.request as { body?: unknown }).body) : undefined,
      remoteAddress: ctx.req.socket.remoteAddress,
    })
      .catch((error: unknown) => this.log.warn(`Could not refresh a stale response: ${messageOf(error)}`))
      .finally(() => this.#running.delete(key));
  }
}
