/** Where two bodies differ. The order of an object's keys does not count. */
import { decode } from '../../core/fragments/codec';
import { isRecord } from '../../core/support/guards';
import type { StoredResponse } from '../cache/stored-response';

const MOST_PATHS = 10;
const DEEPEST = 200;
const WHOLE_BODY = '(body)';

/**
 * Rows that tie in a sort can change the `order` of a list, and the `members` of one that is cut to a length. They can
 * never change `values`.
 */
export type DifferenceKind = 'order' | 'members' | 'values';

export interface Difference {
  readonly kind: DifferenceKind;
  readonly path: string;
}

/** Text that is equal for values that differ only in the order of object keys and list items. */
function unordered(value: unknown, depth = 0): string {
  if (depth > DEEPEST || typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value))
    return `[${value
      .map((item) => unordered(item, depth + 1))
      .sort()
      .join()}]`;
  const properties = Object.entries(value).map(
    ([name, item]) => `${JSON.stringify(name)}:${unordered(item, depth + 1)}`,
  );
  return `{${properties.sort().join()}}`;
}

function identityOf(item: unknown): string {
  const { __component, __typename, documentId, id, locale } = isRecord(item) ? item : {};
  return (documentId ?? id) === undefined
    ? unordered(item)
    : JSON.stringify([__component, __typename, documentId ?? id, locale]);
}

function* inLists(
  before: unknown[],
  after: unknown[],
  path: string,
  kind: DifferenceKind,
  depth: number,
): Generator<Difference, void, undefined> {
  if (before.length !== after.length) return yield { kind, path };

  const places = new Map<string, number[]>();
  for (let at = before.length - 1; at >= 0; at -= 1) {
    const identity = identityOf(before[at]);
    const known = places.get(identity) ?? [];
    known.push(at);
    places.set(identity, known);
  }
  const matches = after.map((item) => places.get(identityOf(item))?.pop());
  const unmatched = [...places.values()].flat().sort((a, b) => b - a);

  if (matches.some((was, at) => was !== undefined && was !== at)) yield { kind: 'order', path };
  for (const [at, was] of matches.entries()) {
    const counterpart = before[was ?? unmatched.pop() ?? at];
    yield* between(counterpart, after[at], `${path}[${at}]`, was === undefined ? 'members' : kind, depth + 1);
  }
}

function* between(
  before: unknown,
  after: unknown,
  path: string,
  kind: DifferenceKind,
  depth: number,
): Generator<Difference, void, undefined> {
  if (before === after || depth > DEEPEST) return;
  if (Array.isArray(before) && Array.isArray(after)) return yield* inLists(before, after, path, kind, depth);
  if (!isRecord(before) || !isRecord(after) || Array.isArray(before) || Array.isArray(after))
    return yield { kind, path };

  for (const name of new Set([...Object.keys(before), ...Object.keys(after)])) {
    // A key that does not look like a field name may be data, such as an email address, and must not be reported.
    const step = /^[A-Za-z_]\w{0,63}$/.test(name) ? name : '*';
    yield* between(before[name], after[name], path ? `${path}.${step}` : step, kind, depth + 1);
  }
}

function contentOf({ form, bytes }: StoredResponse): unknown {
  try {
    return JSON.parse(form === 'value' ? JSON.stringify(decode(bytes)) : bytes.toString());
  } catch {
    return bytes.toString('latin1');
  }
}

export function differencesBetween(before: StoredResponse, after: StoredResponse): Difference[] {
  return before.bytes.equals(after.bytes) ? [] : [...between(contentOf(before), contentOf(after), '', 'values', 0)];
}

/** The first few distinct paths. Differences in order alone come last. */
export function pathsOf(differences: readonly Difference[]): string[] {
  const sorted = differences.toSorted((a, b) => Number(a.kind === 'order') - Number(b.kind === 'order'));
  return [...new Set(sorted.map(({ path }) => path || WHOLE_BODY))].slice(0, MOST_PATHS);
}
