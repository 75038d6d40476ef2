/**
 * What the app's middlewares and policies have read of a request's headers and cookies. They can pass results to the
 * handler in ways that cannot be seen, such as a WeakMap, so all their reads go into the cache key, apart from
 * `responses.ignoreHeaders`.
 */
import { ADDRESS_HEADERS } from '../../config/defaults';
import type { Context } from '../../host/koa';
import { headerInput, headerOf, idOf, type Input } from '../../host/request/input';
import { type PrivateRead, type ReadListener, tapsOf } from '../../host/request/taps';

/** An input, and its value as text. */
export interface Reading {
  readonly input: Input;
  readonly text: string | undefined;
}

export class MiddlewareReads implements ReadListener {
  /** All readings joined, for the cache key. Each value is taken at the moment of its first read. */
  text = '';
  readonly readings: Reading[] = [];
  /**
   * The ids of inputs that were read already, or that a middleware has overwritten and so no longer come from the
   * caller.
   */
  readonly #known = new Set<string>();
  #hasReadAddress = false;

  constructor(
    private readonly ctx: Context,
    private readonly ignored: ReadonlySet<string>,
  ) {}

  get inputs(): Input[] {
    return this.readings.map(({ input }) => input);
  }

  /** Whether the middlewares have read the caller's IP address, and nothing that goes into the cache key. */
  get hasReadAddressAlone(): boolean {
    return this.#hasReadAddress && this.readings.length === 0;
  }

  read(input: Input): void {
    const header = headerOf(input);
    if (header === undefined && input.kind !== 'header-names') return;
    if (header !== undefined && this.ignored.has(header)) {
      this.#hasReadAddress ||= ADDRESS_HEADERS.includes(header);
      return;
    }
    const id = idOf(input);
    if (this.#known.has(id)) return;
    this.#known.add(id);
    const text = JSON.stringify([id, tapsOf(this.ctx).quietly(() => this.#valueOf(input))]);
    this.readings.push({ input, text });
    this.text += text;
  }

  wrote(input: Input): void {
    if (input.kind === 'header') this.#known.add(idOf(input));
  }

  readPrivate(what: PrivateRead): void {
    if (what === 'reads-address') this.#hasReadAddress = true;
    if (what !== 'reads-raw-headers') return;
    this.read({ kind: 'header-names' });
    for (const name of tapsOf(this.ctx).quietly(() => Object.keys(this.ctx.headers))) this.read(headerInput(name));
  }

  #valueOf(input: Input): unknown {
    const { headers } = this.ctx.req;
    if (input.kind === 'header') return headers[input.name];
    if (input.kind === 'cookie') return this.ctx.cookies.get(input.name, { signed: false });
    return Object.keys(headers)
      .filter((name) => !this.ignored.has(name))
      .sort();
  }
}
