/** Turns a value into text that differs wherever the value does, so that two requests can be compared. */
import { isPlainObject } from '../../core/support/guards';

const DEEPEST = 32;
const MOST_VALUES = 20_000;

/** The `name` that a mask is given for the value as a whole. */
export const ROOT_NAME = '(root)';

export interface Description {
  readonly text: string;
  /** False if it holds something whose content cannot be seen, such as a function or an instance of a class. */
  readonly isComplete: boolean;
}

/** Tells the values that are to be left out. `name` is that of their property. */
export type Mask = (value: unknown, name: string) => boolean;

/** As `JSON.stringify` gives it, which is slow to start for a single word. */
const quoted = (text: string): string => (/^[\w .:-]*$/.test(text) ? `"${text}"` : JSON.stringify(text));

export function describe(root: unknown, isMasked?: Mask): Description {
  let isComplete = true;
  let count = 0;

  function opaque(): string {
    isComplete = false;
    return '?';
  }

  function ofObject(value: object, depth: number): string {
    const list = (items: Iterable<unknown>): string => {
      let text = '';
      for (const item of items) text += `${text && ','}${of(item, '', depth + 1)}`;
      return text;
    };
    if (value instanceof Date) return `date(${value.getTime()})`;
    if (Buffer.isBuffer(value)) return `bytes(${value.toString('base64')})`;
    if (Array.isArray(value)) return `[${list(value)}]`;
    if (value instanceof Set) return `set(${list(value)})`;
    if (value instanceof Map) {
      const entry = ([key, item]: [unknown, unknown]): string =>
        `${list([key])}:${of(item, typeof key === 'string' ? key : '', depth + 1)}`;
      return `map(${Array.from(value, entry).join()})`;
    }
    if (!isPlainObject(value)) return opaque();

    let text = '';
    for (const key of Reflect.ownKeys(value)) {
      const name = String(key);
      text += `${text && ','}${quoted(name)}:${of(Reflect.get(value, key), name, depth + 1)}`;
    }
    return `{${text}}`;
  }

  function of(value: unknown, name: string, depth: number): string {
    count += 1;
    if (depth > DEEPEST || count > MOST_VALUES) return opaque();
    if (isMasked?.(value, name)) return '*';
    if (typeof value === 'string') return quoted(value);
    if (typeof value === 'bigint') return `${value}n`;
    if (typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null)
      return String(value);
    return typeof value === 'object' ? ofObject(value, depth) : opaque();
  }

  try {
    const text = of(root, ROOT_NAME, 0);
    return { text, isComplete };
  } catch {
    // A getter of the app's threw.
    return { text: '?', isComplete: false };
  }
}

/** `undefined` for a value that cannot be compared. */
export function comparableText(value: unknown): string | undefined {
  if (value === undefined) return 'undefined';
  if (typeof value === 'string') return JSON.stringify(value);
  const { text, isComplete } = describe(value);
  return isComplete ? text : undefined;
}
