/**
 * Follows one request from its arrival to the cache, and collects what the app's code around the handler reads of it.
 */
import type { BypassReason } from '../../contracts';
import { createSlot } from '../../core/support/slot';
import type { Context, Middleware } from '../../host/koa';
import { findTaps, tapsOf } from '../../host/request/taps';
import type { AppMiddleware } from './app-middlewares';
import { MiddlewareReads } from './middleware-reads';

export interface WatchOptions {
  /** Whether a request, as it looks now, could be answered from the cache. Others are left untouched. */
  readonly mayBeCached: (ctx: Context) => boolean;
  readonly ignoredHeaders: ReadonlySet<string>;
  /**
   * Whether to record reads after the handler too. App code runs on every hit here, so only a downstream cache needs
   * them.
   */
  readonly watchesWayOut: boolean;
}

const watches = createSlot<Context, Watch>();

/** `undefined` if response caching was off when the request arrived. */
export const watchOf = (ctx: Context): Watch | undefined => watches.get(ctx);

export const hasBody = ({
  'content-length': length = '0',
  'transfer-encoding': encoding,
}: Context['headers']): boolean => length !== '0' || encoding !== undefined;

export class Watch {
  #refusal: BypassReason | undefined;
  #reads: MiddlewareReads | undefined;
  #readsAfter: MiddlewareReads | undefined;
  #staysOpen = false;

  /** `revision` identifies the settings by which the request is handled. */
  static start(ctx: Context, revision: string, options: WatchOptions): void {
    watches.set(ctx, new Watch(ctx, revision, options));
  }

  private constructor(
    private readonly ctx: Context,
    readonly revision: string,
    private readonly options: WatchOptions,
  ) {
    // A stream can be read in too many ways to watch them. Only a GraphQL query by POST has its body in the key.
    if (ctx.req.method !== 'POST' && hasBody(ctx.req.headers)) this.#refusal = 'has-body';
  }

  /** Why the request must bypass the cache, given what has happened on its way there. */
  get refusal(): BypassReason | undefined {
    return this.#refusal;
  }

  /**
   * What the app's middlewares and policies have read before the handler. Absent until one has run that is not marked
   * safe.
   */
  get reads(): MiddlewareReads | undefined {
    return this.#reads;
  }

  /** What the app's middlewares have read after the handler. */
  get readsAfter(): MiddlewareReads | undefined {
    return this.#readsAfter;
  }

  refuse(reason: BypassReason): void {
    this.#refusal ??= reason;
  }

  /**
   * Call before app code runs. With `staysOpen`, reads are recorded all the way to the cache, also between middlewares.
   */
  enter({ isSafe }: Pick<AppMiddleware, 'isSafe'>, staysOpen = false): void {
    if (!this.options.mayBeCached(this.ctx)) return this.refuse('unwatched-code');
    this.#staysOpen ||= staysOpen;
    this.#listen(isSafe ? undefined : (this.#reads ??= this.#newReads()));
  }

  /** The request has reached the cache. */
  close(): void {
    this.#staysOpen = false;
    this.#leave();
  }

  /** Runs one middleware of the app, and listens while its own code runs. */
  run(middleware: Middleware, known: AppMiddleware, next: () => Promise<unknown>): unknown {
    const { ctx } = this;
    this.enter(known);
    const passOn = (): Promise<unknown> => {
      this.#leave();
      return next();
    };
    if (!this.options.watchesWayOut || known.isSafe || !this.#reads) return middleware(ctx, passOn);
    const running = middleware(ctx, () =>
      passOn().finally(() => this.#listen((this.#readsAfter ??= this.#newReads()))),
    );
    return Promise.resolve(running).finally(() => this.close());
  }

  #newReads(): MiddlewareReads {
    return new MiddlewareReads(this.ctx, this.options.ignoredHeaders);
  }

  #listen(reads: MiddlewareReads | undefined): void {
    const taps = tapsOf(this.ctx);
    taps.install();
    taps.listener = reads;
  }

  #leave(): void {
    const taps = findTaps(this.ctx);
    if (taps) taps.listener = this.#staysOpen ? this.#reads : undefined;
  }
}

/** Wraps a middleware so that its reads are recorded. The wrapper keeps the middleware's name, for tracers. */
export function watched(middleware: Middleware, known: AppMiddleware): Middleware {
  const wrapper: Middleware = (ctx, next) => {
    const watch = watches.get(ctx);
    return watch ? watch.run(middleware, known, next) : middleware(ctx, next);
  };
  return Object.defineProperty(Object.assign(wrapper, middleware), 'name', { value: middleware.name });
}
