/** Finds the properties that were added to a request's objects by code other than Node, Koa, its router or Strapi. */
import { createSlot } from '../../core/support/slot';
import type { Context, Route } from '../koa';
import { type Place, PLACES } from './input';

type Key = string | symbol;

const names = (list: string): Set<string> => new Set(list.trim().split(/\s+/));

/** Properties that Koa, its router and Strapi add. Each is their own bookkeeping, or is covered by the cache key. */
const STOCK: Record<Place, ReadonlySet<string>> = {
  context: names(`
    request response app req res originalUrl state respond matched router captures params routerPath routerName
    newRouterPath _matchedRoute _matchedRouteName Symbol(context#cookies) Symbol(context#_contextSession)
  `).add('Symbol(contextSession instance)'),
  request: names('app req res ctx response originalUrl params _querycache _accept memoizedURL Symbol(context#ip)'),
  response: names('app req res ctx request _body _explicitStatus _explicitNullBody'),
  req: names('_eventsCount _parsedUrl _passport __onFinished'),
  res: names('_eventsCount __onFinished statusCode statusMessage'),
  socket: names('_eventsCount timeout _peername _sockname _httpMessage remoteAddress'),
  auth: names('strategy credentials ability'),
  route: names('method path handler config info request response'),
};

/**
 * The properties of Node's `req` and `res` differ by version, so they are learned from an instance of each class that
 * no app code has seen.
 */
const keysOfClass = new WeakMap<object, readonly Key[]>();
/** Each socket's keys when first seen. A socket outlives its request, and so does what a middleware leaves on it. */
const keysOfSocket = createSlot<object, readonly Key[]>();
const NO_KEYS: readonly Key[] = [];

const classOf = (target: object): object => (Object.getPrototypeOf(target) as object | null) ?? Object.prototype;

/** The `info` and `config` that Strapi has given to routes. */
const routeParts = new WeakSet<object>();

export function noteRoute({ info, config }: Route): void {
  for (const part of [info, config]) if (part) routeParts.add(part);
}

/** Call ahead of the app's `connection` listeners. */
export function noteSocket(socket: object): void {
  if (!keysOfSocket.get(socket)) keysOfSocket.set(socket, Reflect.ownKeys(socket));
}

/** Call for a request that no code of the app has seen. */
export function notePristine(...objects: object[]): void {
  for (const target of objects) keysOfClass.set(classOf(target), Reflect.ownKeys(target));
}

/** For classes and sockets that were not seen earlier, such as those of the plugin's own requests. */
export function noteArrival({ req, res }: Pick<Context, 'req' | 'res'>): void {
  if (!keysOfClass.has(classOf(req)) || !keysOfClass.has(classOf(res))) notePristine(req, res);
  noteSocket(req.socket);
}

function keysAtArrival(place: Place, target: object): readonly Key[] {
  if (place === 'socket') return keysOfSocket.get(target) ?? NO_KEYS;
  return ((place === 'req' || place === 'res') && keysOfClass.get(classOf(target))) || NO_KEYS;
}

export function objectAt(ctx: Context, place: Place): object | undefined {
  if (place === 'context') return ctx;
  if (place === 'socket') return ctx.req.socket;
  const target: unknown = place === 'auth' || place === 'route' ? ctx.state[place] : ctx[place];
  return typeof target === 'object' && target !== null ? target : undefined;
}

export interface Addition {
  readonly place: Place;
  readonly target: object;
  readonly key: Key;
}

/** The latest result for each place. Most objects have the same keys, in the same order, as the previous request's. */
const latest: Partial<Record<Place, { keys: readonly Key[]; before: readonly Key[]; added: readonly Key[] }>> = {};

const areSame = (one: readonly Key[], other: readonly Key[]): boolean =>
  one === other || (one.length === other.length && one.every((key, at) => key === other[at]));

function keysAddedTo(place: Place, target: object): readonly Key[] {
  const [keys, before, known] = [Reflect.ownKeys(target), keysAtArrival(place, target), latest[place]];
  if (known && areSame(known.keys, keys) && areSame(known.before, before)) return known.added;
  const added = keys.filter((key) => !before.includes(key) && !STOCK[place].has(String(key)));
  latest[place] = { keys, before, added };
  return added;
}

export function additionsTo(ctx: Context): Addition[] {
  const additions: Addition[] = [];
  for (const place of PLACES) {
    const target = objectAt(ctx, place);
    if (target) for (const key of keysAddedTo(place, target)) additions.push({ place, target, key });
  }

  // A stock property counts too once it has another value. GraphQL's route makes its own `info`, and has no `config`.
  const {
    request,
    state: { route },
  } = ctx;
  if (Reflect.get(request, 'params') !== ctx.params)
    additions.push({ place: 'request', target: request, key: 'params' });
  for (const key of route?.config ? (['info', 'config'] as const) : [])
    if (route && !routeParts.has(route[key] ?? route)) additions.push({ place: 'route', target: route, key });
  return additions;
}

/** A symbol is looked up by its description. Several symbols may share that, so all their values are returned. */
export function propertyNamed(target: object | undefined, name: string): unknown {
  if (!target || !name.startsWith('Symbol(')) return target && Reflect.get(target, name);
  const keys = Reflect.ownKeys(target).filter((key) => String(key) === name);
  return keys.map((key): unknown => Reflect.get(target, key));
}
