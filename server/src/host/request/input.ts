/** An input is something of a request that a handler read, and that the key does not hold. */
import { z } from 'zod';

/** The objects on which a middleware can leave a property for the handler, besides `ctx.state`. */
export const PLACES = ['context', 'request', 'response', 'req', 'res', 'socket', 'auth', 'route'] as const;
export type Place = (typeof PLACES)[number];

export const Input = z.discriminatedUnion('kind', [
  /** `query` is for ignored parameters only. A `preset` is a response header that a middleware has set. */
  z.object({ kind: z.enum(['header', 'cookie', 'query', 'preset', 'state']), name: z.string() }),
  /** `additions` is which properties middlewares have added. `whole-query` includes the ignored parameters. */
  z.object({ kind: z.enum(['url', 'whole-query', 'method', 'header-names', 'state-names', 'additions']) }),
  z.object({ kind: z.literal('addition'), place: z.enum(PLACES), name: z.string() }),
  /** The value of an `AsyncLocalStorage`, without the `ignored` properties. `isEntered` is false if the request gave it none. */
  z.object({ kind: z.literal('async-store'), name: z.string(), ignored: z.array(z.string()), isEntered: z.boolean() }),
]);

export type Input = z.infer<typeof Input>;

export const headerInput = (name: string): Input => ({ kind: 'header', name: name.toLowerCase() });

/** The same text for equal inputs. */
export function idOf(input: Input): string {
  if (input.kind === 'addition') return `addition:${input.place}:${input.name}`;
  return 'name' in input ? `${input.kind}:${input.name}` : input.kind;
}

/** Whether it is something that a middleware hands to the handler, or can get back from it. */
export function isFromMiddleware({ kind }: Input): boolean {
  return kind === 'state' || kind === 'addition' || kind === 'async-store';
}

/** Whether it is a part of the request line. */
export const isInUrl = ({ kind }: Input): boolean =>
  kind === 'url' || kind === 'query' || kind === 'whole-query' || kind === 'method';

/** Whether two requests for one URL that pass the same middlewares agree in it, whatever their headers. */
export function followsFromUrl(input: Input): boolean {
  if (input.kind === 'async-store') return !input.isEntered;
  return isInUrl(input) || input.kind === 'preset' || input.kind === 'additions';
}

/** The request header that holds it, if one does. */
export function headerOf(input: Input): string | undefined {
  if (input.kind === 'cookie') return 'cookie';
  return input.kind === 'header' ? input.name : undefined;
}
