import type { Row } from '../../database/session';

/** An insert has no `before`, a delete no `after`, and an update names what it `changed`. */
export interface RowChange {
  readonly before?: Row;
  readonly after?: Row;
  readonly changed?: readonly string[];
  /** Filterable column → what `detailsOfValue` says of it, before and after. Of an update, only those that changed. */
  readonly values?: ReadonlyMap<string, readonly string[]>;
  /** For an insert: whether the database may have passed over it. */
  readonly mayBeSkipped?: boolean;
}

/** One thing that a transaction did. */
export type Change =
  | { readonly kind: 'rows'; readonly table: string; readonly rows: readonly RowChange[] }
  /** A write to this table, of any rows. With `deletes`, links that pointed to them may have gone too. */
  | { readonly kind: 'table'; readonly table: string; readonly deletes?: boolean }
  /** The lists of these owners were numbered anew, in the order that they had. */
  | { readonly kind: 'renumbered'; readonly table: string; readonly order: string; readonly ids: readonly unknown[] }
  /** Rows held components through these links, which is no change in itself. */
  | { readonly kind: 'held'; readonly table: string; readonly links: readonly Row[] }
  /** A lifecycle reported that this element was saved. */
  | { readonly kind: 'saved'; readonly table: string; readonly id: unknown }
  /** Code asked for these tags to be invalidated while the transaction was open, so old data may have been cached again since. */
  | { readonly kind: 'restamp'; readonly tags: readonly string[] }
  | { readonly kind: 'unclassified' };

export const imagesOf = ({ before, after }: RowChange): Row[] => [before, after].filter((row) => row !== undefined);
