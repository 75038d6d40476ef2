/** Turns a value into text that differs wherever the value does, so that two requests can be compared. */
import { isPlainObject } from '../../core/support/guards';

const DEEPEST = 32;
const MOST_VALUES = 20_000;

/** Same result as `JSON.stringify`, which is slower for a single word. */
const quoted = (text: string): string => (/^[\w .:-]*$/.test(text) ? `"${text}"` : JSON.stringify(text));

/** A subclass can have fields that cannot be seen. */
const isExactly = (value: object, kind: { prototype: object }): boolean =>
  Object.getPrototypeOf(value) === kind.prototype;

/**
 * `undefined` for a value whose content cannot be seen, such as a function, an instance of a class, or a getter that
 * throws.
 */
export function comparableText(root: unknown): string | undefined {
  if (typeof root === 'string') return quoted(root);
  let count = 0;

  function ofObject(value: object, depth: number): string {
    let text = '';
    if (isPlainObject(value)) {
      for (const key of Reflect.ownKeys(value)) text += `${quoted(String(key))}:${of(Reflect.get(value, key), depth)},`;
      return `{${text}}`;
    }
    // An array has a key for each item, and its length.
    const usualKeys = Array.isArray(value) || Buffer.isBuffer(value) ? value.length + Number(Array.isArray(value)) : 0;
    if (Reflect.ownKeys(value).length !== usualKeys) throw new TypeError('It has properties of its own.');
    if (isExactly(value, Date)) return `date(${(value as Date).getTime()})`;
    if (Buffer.isBuffer(value)) return `bytes(${value.toString('base64')})`;
    const kind = [Array, Set, Map].find((each) => isExactly(value, each));
    if (!kind) throw new TypeError('It is no plain data.');
    for (const item of value as Iterable<unknown>) text += `${of(item, depth)},`;
    return `${kind.name}(${text})`;
  }

  function of(value: unknown, depth: number): string {
    count += 1;
    if (depth > DEEPEST || count > MOST_VALUES || typeof value === 'function' || typeof value === 'symbol')
      throw new TypeError('It is no plain data.');
    if (typeof value === 'string') return quoted(value);
    if (typeof value === 'bigint') return `${value}n`;
    return typeof value === 'object' && value !== null
      ? ofObject(value, depth + 1)
      : `${value as number | boolean | null | undefined}`;
  }

  try {
    return of(root, 0);
  } catch {
    return undefined;
  }
}

/** The named properties of a plain object or a `Map`. Empty for any other value. */
export function partsOf(value: unknown): [name: unknown, part: unknown][] {
  if (value instanceof Map) return isExactly(value, Map) ? [...value] : [];
  return isPlainObject(value) ? Reflect.ownKeys(value).map((key) => [key, Reflect.get(value, key)]) : [];
}

/** Each string, number and date in the value, in the forms in which a response could contain it. */
export function textsIn(value: unknown, depth = 0): string[] {
  if (value instanceof Date) return [value.toJSON(), `${value.getTime()}`];
  if (typeof value === 'number' || typeof value === 'bigint') return [`${value}`];
  if (typeof value === 'string') return value === '' ? [] : [value, JSON.stringify(value).slice(1, -1)];
  const parts: unknown[] = Array.isArray(value) ? value : partsOf(value).map(([, part]) => part);
  return depth < 4 ? parts.flatMap((part) => textsIn(part, depth + 1)) : [];
}
