/** Why two runs of one request answered differently, as far as their selects show. */
import type { SelectEvidence } from '../../core/computation/evidence';
import type { Difference } from './differences';

export type Verdict =
  /** A field that the config ignores has changed, and such a field is allowed to be stale. */
  | { readonly kind: 'ignored-field' }
  /** Rows may tie in a sort, so the database was free to give either answer. */
  | { readonly kind: 'tie' }
  /** `tables` are the tables whose rows changed. Empty if the cause lies outside the database. */
  | { readonly kind: 'mismatch'; readonly tables: readonly string[] };

export function verdictOn(
  differences: readonly Difference[],
  before: readonly SelectEvidence[],
  after: readonly SelectEvidence[],
): Verdict {
  const pairs = after.flatMap((now) => before.filter(({ sql }) => sql === now.sql).map((was) => ({ was, now })));
  const hasSameRows = ({ was, now }: (typeof pairs)[number]): boolean => was.ids === now.ids && now.ids !== 0;
  // A select with other bindings, such as a later time or the ids of another page, may well find other rows.
  const changed = pairs.filter(
    (pair) => pair.was.values !== pair.now.values && (pair.was.bindings === pair.now.bindings || hasSameRows(pair)),
  );
  const mismatch: Verdict = { kind: 'mismatch', tables: [...new Set(changed.flatMap(({ now }) => now.tables))] };
  if (changed.some(hasSameRows)) return mismatch;

  const hasIgnoredChange = pairs.some((pair) => hasSameRows(pair) && pair.was.ignored !== pair.now.ignored);
  const followsIgnored = after.some((select) => select.followsIgnored);
  const isOrderAlone = differences.every(({ kind }) => kind === 'order');
  const isExcused =
    changed.length === 0
      ? hasIgnoredChange || (followsIgnored && isOrderAlone)
      : changed.every(({ now }) => now.followsIgnored);
  if (isExcused) return { kind: 'ignored-field' };

  const isOtherCut = changed.some(({ was, now }) => now.hasLimit && was.ids !== now.ids);
  const mayTie = isOrderAlone ? after.length > 0 : isOtherCut && differences.every(({ kind }) => kind !== 'values');
  return mayTie ? { kind: 'tie' } : mismatch;
}
