/**
 * While a request is watched its headers and its state are proxies, which V8 refuses to clone. Watching must never
 * fail a request, so the three ways into V8's cloning get plain copies in their place.
 */
import { Serializer } from 'node:v8';
import { MessagePort } from 'node:worker_threads';

import { isPlainObject } from '../../core/support/guards';

const proxies = new WeakSet<object>();
let isInstalled = false;

/** Without getters, which the clone itself is about to run. */
function partsOf(value: object): unknown[] {
  if (value instanceof Map || value instanceof Set) return [...value.values()] as unknown[];
  if (!Array.isArray(value) && !isPlainObject(value)) return [];
  return Object.values(Object.getOwnPropertyDescriptors(value)).map((property): unknown => property.value);
}

function holdsProxy(root: unknown): boolean {
  const reached = new Set([root]);
  for (const value of reached) {
    if (typeof value !== 'object' || value === null) continue;
    if (proxies.has(value)) return true;
    for (const part of partsOf(value)) if (typeof part === 'object') reached.add(part);
  }
  return false;
}

function copyOf(value: unknown, copies: Map<unknown, unknown>): unknown {
  if (copies.has(value)) return copies.get(value);
  const keep = <T>(copy: T): T => {
    copies.set(value, copy);
    return copy;
  };
  if (value instanceof Map) {
    const map = keep(new Map());
    for (const [key, item] of value) map.set(key, copyOf(item, copies));
    return map;
  }
  if (value instanceof Set) {
    const set = keep(new Set());
    for (const item of value) set.add(copyOf(item, copies));
    return set;
  }
  if (!Array.isArray(value) && !isPlainObject(value)) return value;

  const copy = keep(Array.isArray(value) ? new Array<unknown>(value.length) : {});
  for (const [name, item] of Object.entries(value))
    Object.defineProperty(copy, name, { value: copyOf(item, copies), enumerable: true });
  return copy;
}

/** Makes `target[name]` replace proxies in its first argument. */
function unwrapFor(target: object, name: string): void {
  const original = Reflect.get(target, name) as (...args: unknown[]) => unknown;
  Reflect.set(target, name, function (this: unknown, ...args: unknown[]) {
    if (holdsProxy(args[0])) args[0] = copyOf(args[0], new Map());
    return original.apply(this, args);
  });
}

export function keepProxiesCloneable(): void {
  if (isInstalled) return;
  isInstalled = true;
  unwrapFor(globalThis, 'structuredClone');
  unwrapFor(Serializer.prototype, 'writeValue');
  unwrapFor(MessagePort.prototype, 'postMessage');
}

export function cloneableProxy<T extends object>(target: T, handler: ProxyHandler<T>): T {
  const proxy = new Proxy(target, handler);
  proxies.add(proxy);
  return proxy;
}
