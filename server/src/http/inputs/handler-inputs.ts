/**
 * Records what a handler reads of its request, beyond what the key holds. A stored response is served only to a
 * request that has the same values for those inputs.
 */
import type { OutgoingHttpHeaders } from 'node:http';

import type { Scope } from '../../core/computation/scope';
import { exchangeOf, tapsOf } from '../exchange';
import type { Context } from '../koa';
import { isListed, type Query } from '../rest/query';
import { additionsTo } from './additions';
import { cloneableProxy } from './cloning';
import { isLogger, isTraceName } from './incidental';
import { idOf, type Input, isFromMiddleware } from './input';
import { Overrides } from './overrides';
import type { AsyncStore, PrivateRead, ReadListener, RequestTaps } from './request-taps';
import { additionNames, fingerprint, textOf, valueOf } from './values';

/** A middleware may wrap a method such as `res.end`. What the wrapper does follows from what that middleware read. */
function wrapsMethod(target: object, key: string | symbol): boolean {
  const own: unknown = Object.getOwnPropertyDescriptor(target, key)?.value;
  return typeof own === 'function' && key in (Object.getPrototypeOf(target) ?? {});
}

export class HandlerInputs implements ReadListener {
  /** Whether the code asked for the parsed query. */
  readQuery = false;
  /** Request ids and start times in the async stores that the code read. They are not compared. */
  readonly requestMarks: unknown[] = [];
  /** Whether the code read an async store that holds something whose content cannot be compared. */
  readOpaqueAsyncStore = false;
  /** Request ids that it read from the request's objects, by input. They count only if the answer shows them. */
  readonly #requestIds = new Map<string, { input: Input; value: string }>();
  readonly #read = new Map<string, { input: Input; text: string | undefined }>();
  readonly #written = new Set<string>();
  readonly #overrides = new Overrides();
  readonly #taps: RequestTaps;
  #additionsBefore = '';

  constructor(
    private readonly ctx: Context,
    private readonly scope: Scope,
  ) {
    this.#taps = tapsOf(ctx);
  }

  get inputs(): Input[] {
    return [...this.#read.values()].map(({ input }) => input);
  }

  get texts(): (string | undefined)[] {
    return [...this.#read.values()].map(({ text }) => text);
  }

  get fingerprint(): string {
    return fingerprint(this.texts);
  }

  /** After `stop`: whether the code left something on the request's objects, which a hit would not. */
  leftChanges(except: readonly Input[] = []): boolean {
    const hasChanged = ({ input, text }: { input: Input; text: string | undefined }): boolean =>
      isFromMiddleware(input) && textOf(() => valueOf(this.ctx, input)) !== text;
    return (
      [...this.#written].some((id) => !except.some((input) => idOf(input) === id)) ||
      [...this.#read.values()].some(hasChanged) ||
      additionNames(this.ctx).join() !== this.#additionsBefore
    );
  }

  /** `presets` are the response headers that middlewares have set so far. Reads are recorded once `resume` is called. */
  watch(ignoredParameters: readonly string[], presets: OutgoingHttpHeaders, { hidesIgnored = true } = {}): void {
    this.#taps.install();
    this.#watchAdditions();
    this.#watchUrl(ignoredParameters, hidesIgnored);
    this.#watchPresets(presets);
    // GET and HEAD share a response, unless the handler tells them apart.
    this.#overrides.observe(this.ctx.req, 'method', () => this.#note({ kind: 'method' }));
  }

  resume(): void {
    this.#taps.listener = this;
  }

  pause(): void {
    if (this.#taps.listener === this) this.#taps.listener = undefined;
  }

  stop(): void {
    this.pause();
    this.#overrides.restore();
  }

  read(input: Input, value: () => unknown = () => valueOf(this.ctx, input)): void {
    const id = idOf(input);
    if (this.#read.has(id) || this.#written.has(id) || this.#isForLogging(input, value)) return;
    this.record(input, value);
  }

  /** After `stop`: makes inputs of the request ids for which `isShown` is true. */
  countRequestIds(isShown: (id: string) => boolean): void {
    for (const { input, value } of this.#requestIds.values()) if (isShown(value)) this.record(input, () => value);
  }

  /** Like `read`, but it also replaces an earlier value. */
  record(input: Input, value: () => unknown): void {
    const text = this.#taps.quietly(() => textOf(value));
    this.#read.set(idOf(input), { input, text });
    if (text === undefined) this.scope.refuse('reads-state');
  }

  wrote(input: Input): void {
    this.#written.add(idOf(input));
  }

  readPrivate(what: PrivateRead): void {
    this.scope.refuse(what);
  }

  readAsyncStore(storage: AsyncStore): void {
    const { upstream } = exchangeOf(this.ctx);
    const index = upstream?.asyncStores.indexOf(storage) ?? -1;
    if (index !== -1) {
      const onMark = (mark: unknown): number => this.requestMarks.push(mark);
      this.read({ kind: 'async-store', index }, () => {
        const description = upstream?.describeAsyncStore(index, onMark);
        this.readOpaqueAsyncStore ||= description?.isComplete === false;
        return description?.text;
      });
    } else if (storage.getStore() === undefined) {
      // A middleware may fill it for other callers.
      this.read({ kind: 'async-store-count' });
    }
  }

  /** Whether it is a logger or a request id that a middleware has left, which a handler reads in order to log. */
  #isForLogging(input: Input, read: () => unknown): boolean {
    if (input.kind !== 'state' && input.kind !== 'addition') return false;
    try {
      const value = this.#taps.quietly(read);
      const isId = typeof value === 'string' && isTraceName(input.name);
      if (isId) this.#requestIds.set(idOf(input), { input, value });
      return isId || isLogger(value);
    } catch {
      return false;
    }
  }

  /** For this class's own overrides, which must be as quiet as the taps are. */
  #note(input: Input, value?: () => unknown): void {
    if (this.#taps.listener === this) this.read(input, value);
  }

  #watchAdditions(): void {
    // The read of a property that is not there cannot be seen, so which ones are there always counts.
    this.read({ kind: 'additions' });
    this.#additionsBefore = additionNames(this.ctx).join();
    // Settled now, before the handler enters stores of its own.
    void exchangeOf(this.ctx).upstream?.asyncStores;

    for (const { place, target, key } of additionsTo(this.ctx)) {
      if (wrapsMethod(target, key)) continue;
      const input: Input = { kind: 'addition', place, name: String(key) };
      const onWrite = (): void => this.wrote(input);
      // The reads of a fixed property cannot be seen, so it counts as read.
      if (!this.#overrides.observe(target, key, () => this.#note(input), { onWrite })) this.read(input);
    }
  }

  #watchPresets(presets: OutgoingHttpHeaders): void {
    const { res } = this.ctx;
    const read = (header: string): void => {
      const name = header.toLowerCase();
      this.#note({ kind: 'preset', name }, () => presets[name]);
    };
    for (const method of ['getHeader', 'hasHeader'] as const) {
      const original = res[method].bind(res);
      const noting = (name: string): unknown => {
        read(name);
        return original(name);
      };
      this.#overrides.assign(res, method, noting);
    }

    // Koa reads one header by way of the whole list.
    const getHeaders = res.getHeaders.bind(res);
    const get = (headers: OutgoingHttpHeaders, name: string | symbol): unknown => {
      if (typeof name === 'string') read(name);
      return Reflect.get(headers, name);
    };
    this.#overrides.assign(res, 'getHeaders', () => cloneableProxy(getHeaders(), { get }));
  }

  #watchUrl(ignored: readonly string[], hidesIgnored: boolean): void {
    const { ctx } = this;
    const { request } = ctx;
    const prototype = Object.getPrototypeOf(request) as object;
    const guarded = new Set<Query>();

    // Ignored parameters are hidden from code that walks the query, and are inputs for code that asks for them.
    const guard = (query: Query): void => {
      guarded.add(query);
      for (const [name, value] of Object.entries(query).filter(([key]) => isListed(key, ignored))) {
        const onRead = (): void => this.#note({ kind: 'query', name }, () => value);
        this.#overrides.observe(query, name, onRead, { enumerable: !hidesIgnored });
      }
      this.#overrides.observeAbsent(query, (name) => {
        if (isListed(name, ignored)) this.#note({ kind: 'query', name }, () => undefined);
      });
    };
    this.#overrides.replace(request, 'query', {
      get: () => {
        const query = this.#taps.quietly(() => Reflect.get(prototype, 'query', request) as Query);
        if (ignored.length > 0 && !guarded.has(query)) guard(query);
        this.readQuery = true;
        return query;
      },
      set: (value) => this.#taps.quietly(() => Reflect.set(prototype, 'query', value, request)),
    });

    const url = valueOf(ctx, { kind: 'url' });
    const noteUrl = (): void => this.#note({ kind: 'url' }, () => url);
    for (const name of ['querystring', 'url', 'originalUrl']) this.#overrides.observe(request, name, noteUrl);
    this.#overrides.observe(ctx, 'originalUrl', noteUrl);
    // Koa would answer `ctx.URL` from this, without reading the host again.
    Reflect.deleteProperty(request, 'memoizedURL');
  }
}
