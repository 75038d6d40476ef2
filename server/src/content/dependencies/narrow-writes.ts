/**
 * The narrow tags that changed rows invalidate. Any write that can change a select's result must invalidate at least
 * one of the tags that narrow-reads.ts gives the select.
 */
import { refined, unknownRows } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import { imagesOf, type RowChange } from '../changes/changes';
import type { Link, LinkEnd, LinkTable, Table } from '../schema/tables';
import * as narrow from './narrow-tags';

/** Whether the row at this end of a link is known to be a draft. */
export type IsDraft = (end: LinkEnd, link: Row) => boolean;

/** What is known about a written row from outside the row's own change. */
export interface Surroundings {
  readonly isDraft: IsDraft;
  /** The relation ends that can point to this inserted row, but at which its transaction inserted no link to it. */
  endsWithout(table: Table, row: Row): [LinkTable, LinkEnd][];
}

/**
 * Every slice (narrow-tags.ts) that contains the row, the narrowest last. `undefined` if the row's variant cannot be
 * normalized, because a collation may equate that variant with others.
 */
function slicesOf(table: Table, row: Row, status: narrow.Status): string[] | undefined {
  const value = table.variant ? row[table.variant] : null;
  const variant = value === null ? '*' : narrow.normalizeKey('text', value);
  if (variant === undefined) return undefined;
  return [...new Set([narrow.WHOLE, narrow.slice(status), narrow.slice('*', variant), narrow.slice(status, variant)])];
}

function keyTags(table: Table, slices: readonly string[], column: string, value: unknown): string[] {
  if (value === null) return [];
  const normalized = narrow.normalizeKey(table.keys.get(column) ?? 'integer', value);
  if (normalized === undefined) return [narrow.uncertainKey(table, column)];
  return slices.map((within) => narrow.keyed(table, within, column, normalized));
}

function refinementsOf(
  table: Table,
  change: RowChange,
  row: Row,
  slices: readonly string[],
  around: Surroundings,
): string[] {
  const { before, after, changed, values = new Map<string, string[]>() } = change;
  const id = narrow.normalizeKey('integer', row.id);
  const ofRow = id === undefined ? [] : (changed ?? ['id']).map((name) => narrow.cell(table, id, name));
  const ofValues = [...new Set([narrow.WHOLE, ...slices.slice(-1)])].flatMap((within) =>
    [...values].flatMap(([name, details]) => {
      const tag = changed ? narrow.column(table, within, name) : narrow.members(table, within);
      return details.map((detail) => refined(tag, detail));
    }),
  );
  const changesStatus = changed && (before?.published_at === null) !== (after?.published_at === null);
  const ends = before ? [] : around.endsWithout(table, row);
  const ofSlices = slices.flatMap((within) => [
    ...(changesStatus ? [narrow.statusChange(table, within)] : []),
    ...(after ? [] : [narrow.deletions(table, within)]),
    ...ends.map(([links, end]) => narrow.unlinked(table, within, links, end)),
  ]);
  return [...ofRow, ...ofValues, ...ofSlices];
}

function ofEntry(table: Table, change: RowChange, row: Row, around: Surroundings): string[] {
  const { changed } = change;
  const status = table.draftAndPublish ? (row.published_at === null ? 'draft' : 'published') : '*';
  const slices = slicesOf(table, row, status);
  if (!slices) return [unknownRows(table.name)];
  return [
    ...[...table.keys.keys()].flatMap((column) => keyTags(table, slices, column, row[column])),
    ...slices.flatMap(
      (within) => changed?.map((name) => narrow.column(table, within, name)) ?? narrow.members(table, within),
    ),
    ...refinementsOf(table, change, row, slices, around),
  ];
}

/** The ends whose lists of related rows a changed link affects: both, or for a pure reorder only the reordered ends. */
export function affectedEnds({ owner, target, orders }: Link, { changed }: RowChange): LinkEnd[] {
  const ordered = changed?.map((name) => orders.get(name));
  return ordered?.every((end) => end !== undefined) ? ordered : [owner, target];
}

function ofLink(table: Table, link: Link, change: RowChange, row: Row, isDraft: IsDraft): string[] {
  const reorders = change.changed?.filter((name) => link.orders.has(name)) ?? [];
  const isReorder = reorders.length > 0 && reorders.length === change.changed?.length;
  const ofStatus = (isReorder ? [] : [link.owner, link.target])
    .filter((end) => !isDraft(end, row))
    .flatMap((end) => [narrow.publishedLink(table, end), ...(change.before ? [narrow.removedLink(table, end)] : [])]);
  return affectedEnds(link, change)
    .flatMap((near) => {
      const slices = slicesOf(
        table,
        row,
        isDraft(near === link.owner ? link.target : link.owner, row) ? '*' : 'published',
      );
      return slices ? keyTags(table, slices, near.column, row[near.column]) : [unknownRows(table.name)];
    })
    .concat(
      reorders.map((name) => narrow.reordered(table, name)),
      ofStatus,
    );
}

export function narrowWrite(table: Table, change: RowChange, around: Surroundings): string[] {
  const { link } = table;
  return imagesOf(change).flatMap((row) =>
    link ? ofLink(table, link, change, row, around.isDraft) : ofEntry(table, change, row, around),
  );
}

const ANY_STATUS = [narrow.WHOLE, narrow.slice('published')];

/** The rows with these ids were deleted, and the database dropped the links whose `column` pointed to them. */
export function narrowCascade(table: Table, column: string, ids: readonly unknown[], isDraft: IsDraft): string[] {
  const end = [table.link?.owner, table.link?.target].find((side) => side?.column === column);
  const areDrafts = end && ids.length > 0 && ids.every((id) => isDraft(end, { [column]: id }));
  return [
    narrow.cascaded(table, column),
    ...(areDrafts ? [] : [narrow.publishedCascade(table, column)]),
    ...ids.flatMap((id) => keyTags(table, ANY_STATUS, column, id)),
  ];
}

export function narrowRenumbering(table: Table, order: string, ids: readonly unknown[]): string[] {
  const end = table.link?.orders.get(order);
  if (!end || end.typeColumn) return [unknownRows(table.name)];
  return [narrow.reordered(table, order), ...ids.flatMap((id) => keyTags(table, ANY_STATUS, end.column, id))];
}
