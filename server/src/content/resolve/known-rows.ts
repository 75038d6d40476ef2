import type { Row, Session } from '../../database/session';
import { imagesOf } from '../changes/changes';
import type { LinkEnd, Table, Tables } from '../schema/tables';
import type { Effect } from './cascades';
import type { Lookups } from './lookups';

export interface RowRef {
  readonly table: Table;
  readonly id: string;
}

/** What one end of a link points to. */
export function rowAt({ column, typeColumn, uids }: LinkEnd, link: Row, tables: Tables): RowRef | undefined {
  const table = tables.of(String(typeColumn ? link[typeColumn] : [...uids][0]));
  const id = Number(link[column] ?? NaN);
  return table && Number.isSafeInteger(id) ? { table, id: String(id) } : undefined;
}

export const isDraftRow = (table: Table, row: Row): boolean => table.draftAndPublish && row.published_at === null;

/** The old and new versions of the rows that a transaction wrote, and the current version of rows given to `load`. */
export class KnownRows {
  readonly #versions = new Map<string, Row[]>();
  readonly #written = new Set<string>();

  constructor(
    effects: readonly Effect[],
    readonly tables: Tables,
    private readonly lookups: Lookups,
  ) {
    for (const effect of effects) {
      if (effect.kind !== 'rows') continue;
      for (const row of effect.rows.flatMap(imagesOf)) this.#written.add(this.#remember(effect.table, row));
    }
  }

  get session(): Session {
    return this.lookups.session;
  }

  versions({ table, id }: RowRef): readonly Row[] {
    return this.#versions.get(`${table.name}/${id}`) ?? [];
  }

  wasWritten({ table, id }: RowRef): boolean {
    return this.#written.has(`${table.name}/${id}`);
  }

  follow(end: LinkEnd, link: Row): RowRef | undefined {
    return rowAt(end, link, this.tables);
  }

  readonly isDraft = (end: LinkEnd, link: Row): boolean => {
    const ref = this.follow(end, link);
    const versions = ref ? this.versions(ref) : [];
    return ref !== undefined && versions.length > 0 && versions.every((row) => isDraftRow(ref.table, row));
  };

  /** Reads the rows of the elements in `refs` that are not known yet. */
  async load(refs: Iterable<RowRef>): Promise<void> {
    const missing = [...refs].filter((ref) => ref.table.role === 'element' && this.versions(ref).length === 0);
    const reads = [...idsByTable(missing)].map(async ([table, ids]) => {
      for (const row of await this.lookups.elements(table, ids)) this.#remember(table.name, row);
    });
    await Promise.all(reads);
  }

  #remember(table: string, row: Row): string {
    const key = `${table}/${String(row.id)}`;
    const versions = this.#versions.get(key) ?? [];
    versions.push(row);
    this.#versions.set(key, versions);
    return key;
  }
}

export function idsByTable(refs: Iterable<RowRef>): Map<Table, Set<string>> {
  const grouped = new Map<Table, Set<string>>();
  for (const { table, id } of refs) grouped.set(table, (grouped.get(table) ?? new Set<string>()).add(id));
  return grouped;
}
