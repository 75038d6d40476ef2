const KEY = Symbol.for('cache-flag-next.webhooks');
const holder: object & { [KEY]?: { count: number } } = globalThis;

/**
 * How many webhooks this process has received. The counter is on `globalThis`, since Next.js may load a module once for
 * each route.
 */
export const webhooks = (holder[KEY] ??= { count: 0 });
