/** The parts of a table that changed rows fire. It must cover all that narrow-reads.ts depends on. */
import { unknownRows } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import type { Link, LinkEnd, Table } from '../schema/tables';
import { imagesOf, type RowChange } from '../watch/changes';
import * as parts from './parts';

/** Whether the row at this end of a link is known to be a draft. */
export type IsDraft = (end: LinkEnd, link: Row) => boolean;

/** Every slice that the row is in. `undefined` if a collation may equate its variant with others. */
function slicesOf(table: Table, row: Row, status: parts.Status): string[] | undefined {
  const value = table.variant ? row[table.variant] : null;
  const variant = value === null ? '*' : parts.normalizeKey('text', value);
  if (variant === undefined) return undefined;
  return [...new Set([parts.WHOLE, parts.slice(status), parts.slice('*', variant), parts.slice(status, variant)])];
}

function keyTags(table: Table, slices: readonly string[], column: string, value: unknown): string[] {
  if (value === null) return [];
  const normalized = parts.normalizeKey(table.keys.get(column) ?? 'integer', value);
  if (normalized === undefined) return [parts.uncertainKey(table, column)];
  return slices.map((within) => parts.keyed(table, within, column, normalized));
}

function ofEntry(table: Table, row: Row, changed: RowChange['changed']): string[] {
  const status = table.draftAndPublish ? (row.published_at === null ? 'draft' : 'published') : '*';
  const slices = slicesOf(table, row, status);
  if (!slices) return [unknownRows(table.name)];
  return [
    ...[...table.keys.keys()].flatMap((column) => keyTags(table, slices, column, row[column])),
    ...slices.flatMap(
      (within) => changed?.map((name) => parts.column(table, within, name)) ?? parts.members(table, within),
    ),
  ];
}

/** The ends whose lists a changed link belongs to. A mere reorder belongs to the list that it orders. */
export function affectedEnds({ owner, target, orders }: Link, { changed }: RowChange): LinkEnd[] {
  const ordered = changed?.map((name) => orders.get(name));
  return ordered?.every((end) => end !== undefined) ? ordered : [owner, target];
}

function ofLink(table: Table, link: Link, change: RowChange, row: Row, isDraft: IsDraft): string[] {
  const reorders = change.changed?.filter((name) => link.orders.has(name)) ?? [];
  return affectedEnds(link, change)
    .flatMap((near) => {
      const slices = slicesOf(
        table,
        row,
        isDraft(near === link.owner ? link.target : link.owner, row) ? '*' : 'published',
      );
      return slices ? keyTags(table, slices, near.column, row[near.column]) : [unknownRows(table.name)];
    })
    .concat(reorders.map((name) => parts.reordered(table, name)));
}

export function narrowWrite(table: Table, change: RowChange, isDraft: IsDraft): string[] {
  const { link } = table;
  return imagesOf(change).flatMap((row) =>
    link ? ofLink(table, link, change, row, isDraft) : ofEntry(table, row, change.changed),
  );
}

const ANY_STATUS = [parts.WHOLE, parts.slice('published')];

/** The rows with these ids were deleted, and the database dropped the links whose `column` pointed to them. */
export function narrowCascade(table: Table, column: string, ids: readonly unknown[]): string[] {
  return [parts.cascaded(table, column), ...ids.flatMap((id) => keyTags(table, ANY_STATUS, column, id))];
}

export function narrowRenumbering(table: Table, order: string, ids: readonly unknown[]): string[] {
  const end = table.link?.orders.get(order);
  if (!end || end.typeColumn) return [unknownRows(table.name)];
  return [parts.reordered(table, order), ...ids.flatMap((id) => keyTags(table, ANY_STATUS, end.column, id))];
}
