/**
 * Notices a request that is stored under a new key each time, because one of its inputs contains the time or an id.
 * Logs which input that is, and keeps such responses from crowding others out of the cache.
 */
import { LRUCache } from 'lru-cache';

import type { InputAdvice } from '../../contracts';
import type { RouteCounts } from '../../core/route-statistics';
import { digest } from '../../core/support/digest';
import type { Logger } from '../../core/support/logger';
import type { Context } from '../../host/koa';
import type { Input } from '../../host/request/input';
import { comparableText, partsOf } from '../request/describe';
import type { Reading } from '../request/middleware-reads';
import { textOf, valueOf } from '../request/values';

const KEYS_UNTIL_ADVICE = 10;
const MOST_KEYS = 50;

/** A request value that may be the varying input, under the name that the app's developer knows it by. */
interface Suspect extends Omit<InputAdvice, 'cause'> {
  readonly text: string | undefined;
}

/**
 * The reads that led to a key: the middlewares' reads, and the handler's inputs that ruled out other cached responses.
 */
export interface KeyParts {
  readonly ofMiddlewares: readonly Reading[];
  readonly ofHandler: readonly Reading[];
}

interface History {
  readonly keys: Set<string>;
  /** Each suspect's name → the digests of the values that it has had. */
  readonly values: Map<string, Set<string>>;
}

const PLACES = { context: 'ctx', socket: 'ctx.req.socket', auth: 'ctx.state.auth', route: 'ctx.state.route' };

const adding = (list: string, name: string): string => `responses.${list}: [...defaults.${list}, '${name}']`;

function nameOf(input: Input): string {
  if (input.kind === 'header' || input.kind === 'cookie') return `the ${input.kind} ${input.name}`;
  if (input.kind === 'state') return `ctx.state.${input.name}`;
  if (input.kind === 'addition') return `${Reflect.get(PLACES, input.place) ?? `ctx.${input.place}`}.${input.name}`;
  if (input.kind === 'async-store') return 'the value of an AsyncLocalStorage';
  return 'name' in input ? input.name : `the request's ${input.kind.replace('-', ' ')}`;
}

function ofHandler(ctx: Context, { input, text }: Reading): Suspect[] {
  if (input.kind === 'state' || input.kind === 'addition')
    return [{ input: nameOf(input), setting: adding('ignoreState', input.name), text }];

  let parts: Suspect[] = [];
  if (input.kind === 'async-store')
    textOf(() => {
      parts = partsOf(valueOf(ctx, { ...input, ignored: [] }))
        .filter(([name]) => typeof name === 'string' && !input.ignored.includes(name))
        .map(([name, part]) => ({
          input: `${String(name)} in an AsyncLocalStorage`,
          setting: adding('ignoreState', String(name)),
          text: comparableText(part),
        }));
    });
  const setting =
    input.kind === 'async-store' ? `${adding('ignoreState', 'id')}, and keep it there as { id }` : undefined;
  return parts.length > 0 ? parts : [{ input: nameOf(input), setting, text }];
}

const ofMiddleware = ({ input, text }: Reading): Suspect => ({
  input: nameOf(input),
  setting: input.kind === 'header' ? adding('ignoreHeaders', input.name) : undefined,
  text,
});

export class VaryingInputs {
  /** The keys that each request has had since its last hit. The TTL lets a refused request be stored again. */
  readonly #histories = new LRUCache<string, History>({
    maxSize: 8_000_000,
    sizeCalculation: (_, request) => 8000 + request.length,
    ttl: 60_000,
  });

  constructor(private readonly log: Logger) {}

  /** Whether the response is worth storing under this key. `request` is what the caller sent. */
  admits(ctx: Context, route: RouteCounts, request: string, key: string, parts: KeyParts): boolean {
    const history = this.#histories.get(request) ?? { keys: new Set<string>(), values: new Map<string, Set<string>>() };
    const { keys, values } = history;
    if (keys.size === 0) this.#histories.set(request, history);
    if (keys.has(key) || keys.size >= MOST_KEYS) return keys.has(key);
    keys.add(key);
    if (keys.size === 1 || keys.size > KEYS_UNTIL_ADVICE) return true;

    const suspects = [
      ...parts.ofMiddlewares.map(ofMiddleware),
      ...parts.ofHandler.flatMap((each) => ofHandler(ctx, each)),
    ];
    for (const { input, text = '' } of suspects)
      values.set(input, (values.get(input) ?? new Set<string>()).add(digest(text)));
    const varying = suspects.find(({ input }) => values.get(input)?.size === KEYS_UNTIL_ADVICE - 1);
    if (varying) this.#advise(route, varying, 'differs');
    return true;
  }

  noteHit(request: string): void {
    this.#histories.delete(request);
  }

  /** Call when one of the handler's `readings` cannot be compared. Names that input in the route's advice. */
  noteIncomparable(ctx: Context, route: RouteCounts, readings: readonly Reading[]): void {
    const suspects = readings.flatMap((reading) => (reading.text === undefined ? ofHandler(ctx, reading) : []));
    const suspect = suspects.find(({ text }) => text === undefined);
    if (suspect) this.#advise(route, suspect, 'incomparable');
  }

  /** Logs only the first advice for each route. */
  #advise(route: RouteCounts, { input, setting }: Suspect, cause: InputAdvice['cause']): void {
    const fault = cause === 'differs' ? 'differs with each request' : 'cannot be compared';
    const remedy = setting ? ` If the answer does not depend on it, set ${setting}.` : '';
    if (!route.advice)
      this.log.warn(`A route gets no hits for one of its inputs. On ${route.name}, ${input} ${fault}.${remedy}`);
    route.advice = { input, setting, cause };
  }
}
