/**
 * What the app's code ahead of the handler read of the request. That code can hand its result on in ways that cannot be
 * seen, such as a WeakMap, so all that it read is part of the key, apart from what is incidental.
 */
import type { Context } from '../koa';
import { describe, type Description } from './describe';
import { isAboutClient, isIncidental, isLogger, isRequestMark, isTraceHeader } from './incidental';
import { headerInput, headerOf, idOf, type Input } from './input';
import type { AsyncStore, PrivateRead, ReadListener, RequestTaps } from './request-taps';

export class Upstream implements ReadListener {
  /** False for a middleware that the owner has declared safe. The stores that it enters are still followed. */
  countsReads = true;
  /** Whether any code ran whose reads count. */
  hasRun = false;
  readonly #inputs = new Map<string, Input>();
  #texts = '';
  readonly #written = new Set<string>();
  /** The user agent and the address, where they were read. */
  readonly #aboutClient = new Map<string, unknown>();
  /** Each storage that was entered → whether it had a value before. */
  readonly #entered = new Map<AsyncStore, boolean>();
  #asyncStores: AsyncStore[] | undefined;

  constructor(
    private readonly ctx: Context,
    private readonly taps: RequestTaps,
  ) {}

  get inputs(): Input[] {
    return [...this.#inputs.values()];
  }

  /** Whether all that it read is incidental, and the address is among it. */
  get readAddressAlone(): boolean {
    return this.#inputs.size === 0 && [...this.#aboutClient.keys()].some((name) => !name.includes('agent'));
  }

  /** Text that differs wherever the values do, as they were when they were read. */
  get text(): string {
    return `[${this.#texts}]`;
  }

  /** The storages that the app's code has filled for the handler. Ask first at the point where the cache stands. */
  get asyncStores(): readonly AsyncStore[] {
    // A tracer's has a value from before Koa, and that is no plain data.
    this.#asyncStores ??= [...this.#entered]
      .filter(([storage, hadValue]) => {
        const value = storage.getStore();
        return value !== undefined && (!hadValue || describe(value).isComplete);
      })
      .map(([storage]) => storage);
    return this.#asyncStores;
  }

  read(input: Input): void {
    const header = headerOf(input);
    const id = idOf(input);
    if (!this.countsReads || (!header && input.kind !== 'header-names')) return;
    if (this.#inputs.has(id) || this.#written.has(id)) return;

    const value = this.taps.quietly(() => this.#valueOf(input));
    if (header && isIncidental(header)) {
      if (isAboutClient(header)) this.#aboutClient.set(header, value);
      return;
    }
    this.#inputs.set(id, input);
    this.#texts += `${this.#texts && ','}${JSON.stringify([id, value])}`;
  }

  wrote(input: Input): void {
    this.#written.add(idOf(input));
  }

  readPrivate(what: PrivateRead): void {
    if (what === 'reads-address') this.#aboutClient.set('address', undefined);
    if (what !== 'reads-raw-headers') return;
    this.read({ kind: 'header-names' });
    for (const name of this.taps.quietly(() => Object.keys(this.ctx.headers))) this.read(headerInput(name));
  }

  enteringAsyncStore(storage: AsyncStore): void {
    if (!this.#entered.has(storage)) this.#entered.set(storage, storage.getStore() !== undefined);
  }

  /**
   * A store's value without the request's id and start time, which `onMark` is given. Where some of the value cannot
   * be compared, it may have come from the user agent or the address, so those count if they were read.
   */
  describeAsyncStore(index: number, onMark?: (mark: unknown) => void): Description {
    const { headers } = this.ctx;
    const traceIds = Object.keys(headers).flatMap((name) => (isTraceHeader(name) ? [headers[name]] : []));
    const { text, isComplete } = describe(this.asyncStores[index]?.getStore(), (value, name) => {
      const isMark = isRequestMark(value, name, traceIds);
      if (isMark) onMark?.(value);
      return isMark || isLogger(value);
    });
    if (isComplete) return { text, isComplete };
    const address = this.#aboutClient.has('address') ? this.ctx.ip : '';
    return { text: JSON.stringify([text, [...this.#aboutClient], address]), isComplete };
  }

  #valueOf(input: Input): unknown {
    const { headers } = this.ctx.req;
    if (input.kind === 'header') return headers[input.name];
    if (input.kind === 'cookie') return this.ctx.cookies.get(input.name, { signed: false });
    return Object.keys(headers)
      .filter((name) => !isIncidental(name))
      .sort();
  }
}
