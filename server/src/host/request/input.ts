/** An input is a value of the request that a handler read and that the cache key does not include, such as a header. */
import { z } from 'zod';

/** The objects on which a middleware can leave a property for the handler, besides `ctx.state`. */
export const PLACES = ['context', 'request', 'response', 'req', 'res', 'socket', 'auth', 'route'] as const;
export type Place = (typeof PLACES)[number];

export const Input = z.discriminatedUnion('kind', [
  /** `query` is for ignored parameters only. A `preset` is a response header that a middleware has set. */
  z.object({ kind: z.enum(['header', 'cookie', 'query', 'preset', 'state']), name: z.string() }),
  /**
   * `additions` is the list of properties that middlewares have added. `whole-query` includes the ignored parameters.
   */
  z.object({ kind: z.enum(['url', 'whole-query', 'method', 'header-names', 'state-names', 'additions']) }),
  z.object({ kind: z.literal('addition'), place: z.enum(PLACES), name: z.string() }),
  /**
   * The value of an `AsyncLocalStorage`, without the `ignored` properties. `isEntered` is false if the storage has the
   * same value as outside requests.
   */
  z.object({ kind: z.literal('async-store'), name: z.string(), ignored: z.array(z.string()), isEntered: z.boolean() }),
]);

export type Input = z.infer<typeof Input>;

export const headerInput = (name: string): Input => ({ kind: 'header', name: name.toLowerCase() });

/** The same text for equal inputs. */
export function idOf(input: Input): string {
  if (input.kind === 'addition') return `addition:${input.place}:${input.name}`;
  return 'name' in input ? `${input.kind}:${input.name}` : input.kind;
}

/** Whether the input is a way to pass values between a middleware and the handler. */
export function isFromMiddleware({ kind }: Input): boolean {
  return kind === 'state' || kind === 'addition' || kind === 'async-store';
}

/** Whether the input comes from the request line: the method or the URL. */
export const isInUrl = ({ kind }: Input): boolean =>
  kind === 'url' || kind === 'query' || kind === 'whole-query' || kind === 'method';

/** Whether the input is equal for all requests to one URL that pass the same middlewares, whatever their headers. */
export function followsFromUrl(input: Input): boolean {
  if (input.kind === 'async-store') return !input.isEntered;
  return isInUrl(input) || input.kind === 'preset' || input.kind === 'additions';
}

/** The request header that carries the input, if any. */
export function headerOf(input: Input): string | undefined {
  if (input.kind === 'cookie') return 'cookie';
  return input.kind === 'header' ? input.name : undefined;
}
