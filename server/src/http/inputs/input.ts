/** An input is something of a request that a handler read, and that the key does not hold. */
import { z } from 'zod';

/** The objects on which a middleware can leave a property for the handler, besides `ctx.state`. */
export const PLACES = ['context', 'request', 'response', 'req', 'res', 'socket', 'auth', 'route'] as const;
export type Place = (typeof PLACES)[number];

export const Input = z.discriminatedUnion('kind', [
  /** `query` is for ignored parameters only. A `preset` is a response header that a middleware has set. */
  z.object({ kind: z.enum(['header', 'cookie', 'query', 'preset', 'state']), name: z.string() }),
  /** `additions` is which properties middlewares have added, and `async-store-count` how many async stores they entered. */
  z.object({ kind: z.enum(['url', 'method', 'header-names', 'state-names', 'additions', 'async-store-count']) }),
  z.object({ kind: z.literal('addition'), place: z.enum(PLACES), name: z.string() }),
  /** The value of an `AsyncLocalStorage`, by the order in which middlewares entered them. */
  z.object({ kind: z.literal('async-store'), index: z.number() }),
]);

export type Input = z.infer<typeof Input>;

export const headerInput = (name: string): Input => ({ kind: 'header', name: name.toLowerCase() });

/** The same text for equal inputs. */
export function idOf(input: Input): string {
  if (input.kind === 'addition') return `addition:${input.place}:${input.name}`;
  if (input.kind === 'async-store') return `async-store:${input.index}`;
  return 'name' in input ? `${input.kind}:${input.name}` : input.kind;
}

/** Whether it is something that a middleware hands to the handler, or can get back from it. */
export function isFromMiddleware({ kind }: Input): boolean {
  return kind === 'state' || kind === 'addition' || kind === 'async-store';
}

/** Whether two requests for one URL that pass the same middlewares agree in it, whatever their headers. */
export function followsFromUrl({ kind }: Input): boolean {
  return ['preset', 'query', 'url', 'method', 'additions', 'async-store-count'].includes(kind);
}

/** The request header that holds it, if one does. */
export function headerOf(input: Input): string | undefined {
  if (input.kind === 'cookie') return 'cookie';
  return input.kind === 'header' ? input.name : undefined;
}
