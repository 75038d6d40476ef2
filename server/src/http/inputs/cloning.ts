/**
 * While a request is watched its headers and its state are proxies, which V8 refuses to clone. Watching must never
 * fail a request, so the three ways into V8's cloning get plain copies in their place.
 */
import { syncBuiltinESMExports } from 'node:module';
import { types } from 'node:util';
import v8 from 'node:v8';
import { MessagePort } from 'node:worker_threads';

import { createSlot } from '../../core/support/slot';

const proxies = createSlot<object, true>();
let isInstalled = false;

/** V8 clones these property by property, instances of a class too. */
const isOrdinary = (value: unknown): value is object =>
  Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]';

/** A copy that V8 clones to the same value as it would the original without proxies. */
function withoutProxies(value: unknown, copies = new Map<unknown, unknown>()): unknown {
  if (copies.has(value)) return copies.get(value);
  const keep = <T>(copy: T): T => {
    copies.set(value, copy);
    return copy;
  };
  if (value instanceof Map) {
    const map = keep(new Map());
    for (const [key, item] of value) map.set(withoutProxies(key, copies), withoutProxies(item, copies));
    return map;
  }
  if (value instanceof Set) {
    const set = keep(new Set());
    for (const item of value) set.add(withoutProxies(item, copies));
    return set;
  }
  // The app's own proxies must fail as they always have.
  if (!isOrdinary(value) || (types.isProxy(value) && !proxies.get(value))) return value;

  const copy = keep(Array.isArray(value) ? new Array<unknown>(value.length) : {});
  for (const [name, item] of Object.entries(value))
    Object.defineProperty(copy, name, { value: withoutProxies(item, copies), enumerable: true });
  return copy;
}

/** Makes `target[name]` try again with a copy when its first argument is refused. */
function retryWithCopy(target: object, name: string): void {
  const original = Reflect.get(target, name) as (...args: unknown[]) => unknown;
  Reflect.set(target, name, function (this: unknown, ...args: unknown[]) {
    try {
      return original.apply(this, args);
    } catch (error) {
      if (!String(error).includes('could not be cloned')) throw error;
      return original.apply(this, [withoutProxies(args[0]), ...args.slice(1)]);
    }
  });
}

/** Call as early as possible, so that a reference which a module keeps is to the wrapper. */
export function keepProxiesCloneable(): void {
  if (isInstalled) return;
  isInstalled = true;
  retryWithCopy(globalThis, 'structuredClone');
  retryWithCopy(v8, 'serialize');
  retryWithCopy(MessagePort.prototype, 'postMessage');
  syncBuiltinESMExports();
}

export function cloneableProxy<T extends object>(target: T, handler: ProxyHandler<T>): T {
  const proxy = new Proxy(target, handler);
  proxies.set(proxy, true);
  return proxy;
}
