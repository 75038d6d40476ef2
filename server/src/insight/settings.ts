import type { Settings } from '../config';
import type { Overview } from '../contracts';
import { isPlainObject } from '../core/support/guards';

const HIDDEN = ['apiKey', 'redis', 'edge.warming.tokens'];
/** Any setting of a purger or deployer may be a secret, so only their names are shown. */
const NAMED = ['edge.purgers', 'edge.deployers'];
const DURATIONS = /(?:[dD]uration|Lifetime|Lag|staleWhileRevalidate|staleIfError|delay|interval)$/;
const SIZES = /Size$/;

function show(key: string, value: unknown): string {
  if (value === undefined || (Array.isArray(value) && value.length === 0)) return '';
  if (HIDDEN.includes(key)) return '••••••••';
  if (typeof value === 'function') return 'function';
  if (value instanceof Map) return [...(value as Settings['sources']).keys()].join(', ');
  if (Array.isArray(value))
    return value.map((item) => (NAMED.includes(key) ? (item as { name: string }).name : String(item))).join(', ');
  if (typeof value === 'number' && DURATIONS.test(key)) return value === Infinity ? '∞' : `${value / 1000} s`;
  if (typeof value === 'number' && SIZES.test(key))
    return value < 2 ** 20 ? `${value / 1024} KB` : `${value / 2 ** 20} MB`;
  return typeof value === 'string' ? value : JSON.stringify(value);
}

/** The effective settings as text, without secrets. */
export function describeSettings(settings: object, prefix = ''): Overview['settings'] {
  return Object.entries(settings).flatMap(([name, value]: [string, unknown]) => {
    const key = prefix + name;
    if (key === 'fixed') return [];
    return isPlainObject(value) && !HIDDEN.includes(key)
      ? describeSettings(value, `${key}.`)
      : [{ key, value: show(key, value) }];
  });
}
