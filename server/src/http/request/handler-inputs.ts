/**
 * Records a handler's inputs: what it reads of its request beyond what the cache key includes. A cached response is
 * served only to a request that has the same values for those inputs.
 */
import { AsyncLocalStorage } from 'node:async_hooks';

import type { Scope } from '../../core/computation/scope';
import type { Context } from '../../host/koa';
import { nameOfStore, valueOutsideRequests } from '../../host/node/async-stores';
import type { Patches } from '../../host/patches';
import { type HandlerTapOptions, tapHandler } from '../../host/request/handler-taps';
import { idOf, type Input, isFromMiddleware } from '../../host/request/input';
import {
  type AsyncStore,
  type PrivateRead,
  type ReadListener,
  type RequestTaps,
  tapsOf,
} from '../../host/request/taps';
import { partsOf, textsIn } from './describe';
import type { Reading } from './middleware-reads';
import { additionNames, isTracerStorage, textOf, valueOf, withoutParts } from './values';

interface Options extends HandlerTapOptions {
  /** `responses.ignoreState` */
  readonly ignoredState: readonly string[];
}

/** A value that `ignoreState` lists. `count` makes it an input after all, for when the response contains the value. */
interface Ignored {
  readonly value: unknown;
  readonly count: () => void;
}

/**
 * An empty value is never ignored: it cannot be searched for in the response, which might show another request's value.
 */
const isEmpty = (value: unknown): boolean => value === undefined || value === null || value === '';

export class HandlerInputs implements ReadListener {
  /** Whether the code asked for the parsed query. */
  hasUsedQuery = false;
  readonly #read = new Map<string, Reading>();
  readonly #written = new Set<string>();
  readonly #ignored = new Map<string, Ignored>();
  /** Runs a function with the async stores as the middlewares have left them. */
  readonly #aheadOfHandler = AsyncLocalStorage.snapshot();
  readonly #taps: RequestTaps;
  readonly #patches: Patches;
  readonly #additionsBefore: string;
  readonly #queryBefore: string | undefined;

  /** Reads are recorded between `resume` and `pause`, or `stop`. */
  constructor(
    private readonly ctx: Context,
    private readonly scope: Scope,
    private readonly options: Options,
  ) {
    const taps = (this.#taps = tapsOf(ctx));
    taps.install();
    // The read of a missing property cannot be seen, so the list of added properties is always an input.
    this.read({ kind: 'additions' });
    this.#additionsBefore = additionNames(ctx);
    this.#queryBefore = options.isIgnored && textOf(() => ctx.query);
    const listener = {
      read: (input: Input, value?: () => unknown) => taps.listener === this && this.read(input, value),
      mayRead: (input: Input) => this.read(input),
      wrote: (input: Input) => this.wrote(input),
      usedQuery: () => (this.hasUsedQuery = true),
    };
    this.#patches = tapHandler(ctx, listener, options);
  }

  get readings(): Reading[] {
    return [...this.#read.values()];
  }

  get inputs(): Input[] {
    return this.readings.map(({ input }) => input);
  }

  resume(): void {
    this.#taps.listener = this;
  }

  pause(): void {
    if (this.#taps.listener === this) this.#taps.listener = undefined;
  }

  stop(): void {
    this.pause();
    this.#patches.undo();
  }

  /** After `stop`: whether the code left something on the request's objects, which a hit would not. */
  leftChanges(except: readonly Input[] = []): boolean {
    const hasChanged = ({ input, text }: Reading): boolean =>
      isFromMiddleware(input) && textOf(() => valueOf(this.ctx, input)) !== text;
    return (
      [...this.#written].some((id) => !except.some((input) => idOf(input) === id)) ||
      this.readings.some(hasChanged) ||
      additionNames(this.ctx) !== this.#additionsBefore
    );
  }

  /** After `stop`: turns each ignored value into an input if any of its text appears in the response. */
  countShown(isShown: (text: string) => boolean): void {
    for (const { value, count } of this.#ignored.values()) {
      let texts: string[] | undefined;
      textOf(() => (texts = textsIn(value)));
      if (texts?.some(isShown) ?? true) count();
    }
  }

  read(input: Input, value: () => unknown = () => valueOf(this.ctx, input)): void {
    const id = idOf(input);
    if (this.#read.has(id) || this.#written.has(id) || this.#ignored.has(id)) return;
    let given: unknown;
    const isListed =
      (input.kind === 'state' || input.kind === 'addition') && this.options.ignoredState.includes(input.name);
    if (isListed) this.#taps.quietly(() => textOf(() => void (given = value())));
    if (isEmpty(given)) this.record(input, value);
    else this.#ignored.set(id, { value: given, count: () => this.record(input, () => given) });
  }

  /** Like `read`, but skips the checks: it replaces an earlier value, and disregards `ignoreState`. */
  record(input: Input, value: () => unknown): void {
    // A handler may change the query before it lists it.
    const text = input.kind === 'whole-query' ? this.#queryBefore : this.#taps.quietly(() => textOf(value));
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
    const value = this.#aheadOfHandler(() => storage.getStore());
    // A value that differs was set by the handler itself, and so is no input. Neither is a tracer's storage.
    if (value !== storage.getStore() || isTracerStorage(storage, this.ctx)) return;
    const name = nameOfStore(storage);
    const parts = new Map(partsOf(value));
    let ignored = this.options.ignoredState.filter((part) => !isEmpty(parts.get(part)));
    const inputOf = (): Input => ({
      kind: 'async-store',
      name,
      ignored,
      isEntered: value !== valueOutsideRequests(storage),
    });
    if (this.#read.has(idOf(inputOf()))) return;

    const record = (): void => this.record(inputOf(), () => withoutParts(value, ignored));
    record();
    for (const part of ignored) {
      const count = (): void => {
        ignored = ignored.filter((other) => other !== part);
        record();
      };
      this.#ignored.set(`${name} ${part}`, { value: parts.get(part), count });
    }
  }
}
