import type { Row } from '../../database/session';

/** An insert has no `before`, a delete no `after`, and an update names what it `changed`. */
export interface RowChange {
  readonly before?: Row;
  readonly after?: Row;
  readonly changed?: readonly string[];
  /**
   * Filterable column → the tag details (`detailsOfValue`) of its old and new value. For an update, only the changed
   * columns.
   */
  readonly values?: ReadonlyMap<string, readonly string[]>;
  /** For an insert: whether the row may not exist, because the database skipped it or a later statement deleted it. */
  readonly mayBeSkipped?: boolean;
}

/** One thing that a transaction did. */
export type Change =
  | { readonly kind: 'rows'; readonly table: string; readonly rows: readonly RowChange[] }
  /** Any row of the table may have changed. With `deletes`, links to deleted rows may have gone too. */
  | { readonly kind: 'table'; readonly table: string; readonly deletes?: boolean }
  /** The `order` column was renumbered in the link lists of the rows `ids`. Each list kept its order. */
  | { readonly kind: 'renumbered'; readonly table: string; readonly order: string; readonly ids: readonly unknown[] }
  /** No change in itself: these link rows only show which rows own which components. */
  | { readonly kind: 'held'; readonly table: string; readonly links: readonly Row[] }
  /** A lifecycle reported that this element was saved. */
  | { readonly kind: 'saved'; readonly table: string; readonly id: unknown }
  /**
   * Code invalidated these tags while the transaction was open. Old data may have been cached since, so the commit
   * invalidates them again.
   */
  | { readonly kind: 'restamp'; readonly tags: readonly string[] }
  | { readonly kind: 'unclassified' };

export const imagesOf = ({ before, after }: RowChange): Row[] => [before, after].filter((row) => row !== undefined);
