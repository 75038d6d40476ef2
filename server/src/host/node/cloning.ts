/**
 * While a request is watched, its headers and state are proxies, which V8 refuses to clone. Watching must never fail a
 * request, so `structuredClone`, `v8.serialize` and `postMessage` are wrapped to retry with a plain copy. A reference
 * to one of these functions that was taken before the install is not covered.
 */
import { syncBuiltinESMExports } from 'node:module';
import { types } from 'node:util';
import v8 from 'node:v8';
import { MessageChannel, MessagePort } from 'node:worker_threads';

import { defineHook, verify } from '../hook';

/** Each of the plugin's proxies answers this key with the object behind it. */
export const TARGET = Symbol('target');

/** Arrays and ordinary objects, class instances included, which V8 clones property by property. */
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
  // The app's own proxies must fail to clone, as they do without the plugin.
  if (!isOrdinary(value) || (types.isProxy(value) && !Reflect.get(value, TARGET))) return value;

  const copy = keep(Array.isArray(value) ? new Array<unknown>(value.length) : {});
  for (const [name, item] of Object.entries(value))
    Object.defineProperty(copy, name, { value: withoutProxies(item, copies), enumerable: true });
  return copy;
}

type Clone = (this: unknown, ...args: unknown[]) => unknown;

/** Tries again with a copy when its first argument is refused. */
const retryingWithCopy = (original: Clone): Clone =>
  function (...args) {
    try {
      return original.apply(this, args);
    } catch (error) {
      if (!String(error).includes('could not be cloned')) throw error;
      return original.apply(this, [withoutProxies(args[0]), ...args.slice(1)]);
    }
  };

/** Install as early as possible, so that modules which keep a reference to these functions get the wrappers. */
export const cloningHook = defineHook({
  name: 'cloning',
  feature: 'responses',
  install({ patches }) {
    patches.onUndo(syncBuiltinESMExports);
    const holders = { structuredClone: globalThis, serialize: v8, postMessage: MessagePort.prototype };
    for (const [name, holder] of Object.entries(holders))
      patches.wrap(holder as unknown as Record<string, Clone>, name, retryingWithCopy);
    syncBuiltinESMExports();

    return {
      prove() {
        const get = (target: object, key: string | symbol): unknown =>
          key === TARGET ? target : Reflect.get(target, key);
        const proxy = new Proxy({ a: 1 }, { get });
        const { port1 } = new MessageChannel();
        try {
          port1.postMessage(proxy);
        } finally {
          port1.close();
        }
        const copies: unknown[] = [structuredClone(proxy), v8.deserialize(v8.serialize(proxy))];
        verify(JSON.stringify(copies) === '[{"a":1},{"a":1}]', 'a copy of a watched object differs from it');
      },
    };
  },
});
