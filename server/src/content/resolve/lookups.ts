/** The reads that working out flags takes, memoised for one commit. Concurrent reads share a round trip. */
import { selectIn } from '../../database/select-in';
import type { Row, Session } from '../../database/session';
import { columnsOfImage, type Table } from '../schema/tables';
import type { FlagsBySource } from '../sources/source-flags';

/** PostgreSQL refuses to compare an id column with a larger value. */
const LARGEST_ID = 2 ** 31 - 1;

const isId = (id: unknown): boolean => /^\d{1,10}$/.test(String(id)) && Number(id) <= LARGEST_ID;

export class Lookups {
  /** `table/id` → the row, or `undefined` if it is gone. */
  readonly #rows = new Map<string, Row | undefined>();
  /** `table/documentId` → the ids of the document's drafts. */
  readonly #draftIds = new Map<string, unknown[]>();
  #flags: Promise<FlagsBySource> | undefined;

  constructor(
    readonly session: Session,
    private readonly readFlags: () => Promise<FlagsBySource>,
  ) {}

  sourceFlags(): Promise<FlagsBySource> {
    return (this.#flags ??= this.readFlags());
  }

  /** The rows with these ids that still exist. Also prefetches their documents' draft ids for `draftIds`. */
  async elements(table: Table, ids: Iterable<unknown>): Promise<Row[]> {
    const keyOf = (id: unknown): string => `${table.name}/${String(id)}`;
    const wanted = [...new Set([...ids].filter(isId).map(String))];
    const missing = wanted.filter((id) => !this.#rows.has(keyOf(id)));
    const ofDocuments = `${this.#selectDrafts(table)} in (select document_id from ${table.sql} where id`;
    const [rows, drafts] = await Promise.all([
      selectIn(this.session, `select ${columnsOfImage(table).join(', ')} from ${table.sql} where id`, missing),
      selectIn(this.session, ofDocuments, table.draftAndPublish ? missing : [], ')'),
    ]);

    for (const id of missing) this.#rows.set(keyOf(id), undefined);
    for (const row of rows) this.#rows.set(keyOf(row.id), row);
    this.#keepDrafts(table, rows, drafts);
    return wanted.map((id) => this.#rows.get(keyOf(id))).filter((row) => row !== undefined);
  }

  /** A flag may name an entry by the id of its draft, which is what the Document Service returns by default. */
  async draftIds(table: Table, rows: readonly Row[]): Promise<unknown[]> {
    const named = table.draftAndPublish ? rows.filter((row) => typeof row.document_id === 'string') : [];
    const missing = named.filter((row) => !this.#draftIds.has(documentKeyOf(table, row)));
    const documentIds = missing.map((row) => row.document_id);
    this.#keepDrafts(table, missing, await selectIn(this.session, this.#selectDrafts(table), documentIds));
    return named.flatMap((row) => this.#draftIds.get(documentKeyOf(table, row)) ?? []);
  }

  #selectDrafts(table: Table): string {
    return `select id, document_id from ${table.sql} where published_at is null and document_id`;
  }

  #keepDrafts(table: Table, rows: readonly Row[], drafts: readonly Row[]): void {
    for (const row of rows) this.#draftIds.set(documentKeyOf(table, row), []);
    for (const draft of drafts) this.#draftIds.get(documentKeyOf(table, draft))?.push(draft.id);
  }
}

const documentKeyOf = (table: Table, row: Row): string => `${table.name}/${String(row.document_id)}`;
