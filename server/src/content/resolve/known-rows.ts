import { selectIn } from '../../database/select-in';
import type { Row, Session } from '../../database/session';
import type { LinkEnd, Table, Tables } from '../schema/tables';
import { FILE, FOLDER, ROLE } from '../schema/uids';
import { imagesOf } from '../watch/changes';
import type { Effect } from './cascades';

export interface RowRef {
  readonly table: Table;
  readonly id: string;
}

const SOURCE_COLUMNS: Record<string, string> = { [FILE]: ', folder_path', [FOLDER]: ', path', [ROLE]: ', type' };

export const isDraftRow = (table: Table, row: Row): boolean => table.draftAndPublish && row.published_at === null;

/** Every version of a row that a transaction showed, and the current version of other rows on demand. */
export class KnownRows {
  readonly #versions = new Map<string, Row[]>();
  readonly #written = new Set<string>();

  constructor(
    effects: readonly Effect[],
    readonly tables: Tables,
    readonly session: Session,
  ) {
    for (const effect of effects) {
      if (effect.kind !== 'rows') continue;
      for (const row of effect.rows.flatMap(imagesOf)) this.#written.add(this.#remember(effect.table, row));
    }
  }

  versions({ table, id }: RowRef): readonly Row[] {
    return this.#versions.get(`${table.name}/${id}`) ?? [];
  }

  wasWritten({ table, id }: RowRef): boolean {
    return this.#written.has(`${table.name}/${id}`);
  }

  /** What one end of a link points to. */
  follow({ column, typeColumn, uids }: LinkEnd, link: Row): RowRef | undefined {
    const table = this.tables.of(String(typeColumn ? link[typeColumn] : [...uids][0]));
    const id = Number(link[column] ?? NaN);
    return table && Number.isSafeInteger(id) ? { table, id: String(id) } : undefined;
  }

  readonly isDraft = (end: LinkEnd, link: Row): boolean => {
    const ref = this.follow(end, link);
    const versions = ref ? this.versions(ref) : [];
    return ref !== undefined && versions.length > 0 && versions.every((row) => isDraftRow(ref.table, row));
  };

  /** Reads the elements among these that are not known yet. */
  async load(refs: Iterable<RowRef>): Promise<void> {
    const missing = [...refs].filter((ref) => ref.table.role === 'element' && this.versions(ref).length === 0);
    const reads = [...idsByTable(missing)].map(async ([table, ids]) => {
      const columns = `id, document_id, published_at, locale${SOURCE_COLUMNS[table.uid] ?? ''}`;
      for (const row of await selectIn(this.session, `select ${columns} from ${table.sql} where id`, ids)) {
        this.#remember(table.name, row);
      }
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
