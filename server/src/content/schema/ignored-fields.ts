/** The `ignoreFields` setting: fields whose change alone invalidates nothing. */
import { InputError, quote } from '../../core/support/errors';
import { columnsOfImage, type Schema, type Table, type Tables } from './tables';
import { PERMISSION, ROLE, TOKENS, USER } from './uids';

const LINKING_TYPES = ['relation', 'media', 'component', 'dynamiczone'];

/** Strapi sets these with every save. */
const AUTOMATIC_FIELDS = ['updatedAt', 'updatedBy'];
const AUTOMATIC_COLUMNS = ['updated_at', 'updated_by_id'];

/** Strapi's update of a token's `last_used_at` is always ignored. */
const TOKEN_USE = { columns: ['last_used_at'], automatic: ['updated_at'] };

const IDENTITY_FIELDS = ['id', 'documentId', 'locale', 'publishedAt'];
const ACCESS_FIELDS = ['blocked', 'confirmed', 'password'];

/** What a save sets beside ignored fields: nothing, plain columns, or links (relations, media, components). */
export type SavedBeside = 'nothing' | 'columns' | 'links';

interface Ignored {
  readonly schema: Schema;
  readonly fields: readonly string[];
  readonly columns: readonly string[];
  /** The columns that Strapi sets with every save, which may change along with the ignored columns. */
  readonly automatic: readonly string[];
}

function reasonAgainst(field: string, schema: Schema, table: Table): string | undefined {
  const column = table.columnsByField.get(field);
  if (AUTOMATIC_FIELDS.includes(field)) return 'it is already ignored whenever it changes along with an ignored field';
  if (table.uid === ROLE || table.uid === PERMISSION || (table.uid === USER && ACCESS_FIELDS.includes(field)))
    return 'it decides who may read';
  if (!column || LINKING_TYPES.includes(schema.attributes[field]?.type ?? ''))
    return 'it is a relation, a media field, a component or a dynamic zone';
  if (IDENTITY_FIELDS.includes(field) || columnsOfImage(table).includes(column)) return 'entries are looked up by it';
  return undefined;
}

function columnOf(field: string, schema: Schema, table: Table): string {
  if (!Object.hasOwn(schema.attributes, field) && !table.columnsByField.has(field))
    throw new InputError(`ignoreFields: ${quote(table.uid)} has no field ${quote(field)}.`);
  const reason = reasonAgainst(field, schema, table);
  if (reason)
    throw new InputError(`ignoreFields: ${quote(field)} of ${quote(table.uid)} cannot be ignored: ${reason}.`);
  return table.columnsByField.get(field) ?? field;
}

export class IgnoredFields {
  readonly #byTable = new Map<Table, Ignored>();

  /** Throws for a uid or a field that is unknown, or that cannot be ignored. */
  constructor(setting: ReadonlyMap<string, readonly string[]>, tables: Tables, schemas: ReadonlyMap<string, Schema>) {
    for (const [uid, fields] of setting) {
      const [table, schema] = [tables.of(uid), schemas.get(uid)];
      if (!schema || table?.role !== 'element')
        throw new InputError(`ignoreFields: ${quote(uid)} is not the uid of a content type.`);
      // Without draft and publish, the Document Service sets `publishedAt` with every save too.
      const automatic = table.draftAndPublish ? AUTOMATIC_COLUMNS : [...AUTOMATIC_COLUMNS, 'published_at'];
      const columns = fields.map((field) => columnOf(field, schema, table));
      this.#byTable.set(table, { schema, fields, columns, automatic });
    }
  }

  /** Whether an update that sets the columns `assigned`, and changes those in `changed`, invalidates nothing. */
  covers(table: Table, assigned: readonly string[], changed = assigned): boolean {
    const ignored = TOKENS.includes(table.uid) ? TOKEN_USE : this.#byTable.get(table);
    if (!ignored) return false;
    const isCovered = (column: string): boolean =>
      ignored.columns.includes(column) || ignored.automatic.includes(column);
    return assigned.some((column) => ignored.columns.includes(column)) && changed.every(isCovered);
  }

  /** The columns that can change without an invalidation: the ignored columns and the automatic ones. */
  unreportedColumns(table: Table): string[] {
    const { columns = [], automatic = [] } = this.#byTable.get(table) ?? {};
    return [...columns, ...automatic];
  }

  /** What a save of the fields `saved` sets beside ignored fields. `undefined` if it sets no ignored field. */
  savedBeside(table: Table, saved: readonly string[]): SavedBeside | undefined {
    const ignored = this.#byTable.get(table);
    if (!ignored?.fields.some((field) => saved.includes(field))) return undefined;

    const isAutomatic = (field: string): boolean =>
      AUTOMATIC_FIELDS.includes(field) || ignored.automatic.includes(table.columnsByField.get(field) ?? '');
    const others = saved.filter((field) => !ignored.fields.includes(field) && !isAutomatic(field));
    if (others.some((field) => LINKING_TYPES.includes(ignored.schema.attributes[field]?.type ?? ''))) return 'links';
    return others.length > 0 ? 'columns' : 'nothing';
  }
}
