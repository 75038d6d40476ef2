import { decode } from '../../core/fragments/codec';
import type { StoredResponse } from './stored-response';

/**
 * The JSON object that middlewares expect as a body. The stored bytes are parsed only if a middleware uses a property.
 */
export class LazyBody {
  readonly value: Record<string, unknown> = {};
  #parsed: Record<string, unknown> | undefined;

  constructor(
    private readonly bytes: Buffer,
    private readonly names: readonly string[],
  ) {
    for (const name of names) {
      Object.defineProperty(this.value, name, {
        configurable: true,
        enumerable: true,
        get: () => this.#parse()[name],
        set: (value: unknown) => (this.#parse()[name] = value),
      });
    }
  }

  /** Whether `body` is still `this.value`, unparsed and unchanged, so that the stored bytes can be sent. */
  isUntouched(body: unknown): boolean {
    if (body !== this.value || this.#parsed) return false;
    const isLazy = (name: string): boolean => Object.getOwnPropertyDescriptor(body, name)?.get !== undefined;
    return Object.getOwnPropertyNames(body).length === this.names.length && this.names.every(isLazy);
  }

  #parse(): Record<string, unknown> {
    return (this.#parsed ??= JSON.parse(this.bytes.toString()) as Record<string, unknown>);
  }
}

/** The body in the form that the handler gave it, as a copy that middlewares may change. */
export function reviveBody({ form, bytes, names }: StoredResponse): unknown {
  if (form === 'bytes') return Buffer.from(bytes);
  if (form === 'value') return decode(bytes);
  if (form === 'text') return bytes.toString();
  return names ? new LazyBody(bytes, names) : JSON.parse(bytes.toString());
}
