/** What the plugin needs to know of each table, from Strapi's database metadata. */
import type { Core } from '@strapi/strapi';

import { digest } from '../../core/support/digest';
import { tableSqlOf } from '../../host/knex/facts';
import { type Attribute, type JoinTable, type Model, modelsOf } from '../../host/strapi/metadata';
import { CORE_STORE, FILE, HOUSEKEEPING, ROLE, USER } from './uids';

/** One side of a link table. If it can point to several types, `typeColumn` has the type's uid in each row. */
export interface LinkEnd {
  readonly column: string;
  readonly typeColumn?: string;
  /** The uids of the types that this side can point to. */
  readonly uids: Set<string>;
}

export interface Link {
  /** The side that declares the field. */
  readonly owner: LinkEnd;
  readonly target: LinkEnd;
  /** Whether the target has an inverse field. */
  readonly bidirectional: boolean;
  /** Order column → the end whose list it orders. */
  readonly orders: ReadonlyMap<string, LinkEnd>;
}

export interface Table {
  /** In lower case, as in tags. */
  readonly name: string;
  /** Quoted and with its schema, ready for a statement. */
  readonly sql: string;
  readonly uid: string;
  role: 'element' | 'component' | 'link' | 'housekeeping' | 'other';
  readonly draftAndPublish: boolean;
  /** Column name in lower case → its type in Strapi. */
  readonly columns: ReadonlyMap<string, string>;
  readonly columnsByField: ReadonlyMap<string, string>;
  /** The columns by which rows are looked up. */
  keys: ReadonlyMap<string, 'integer' | 'text'>;
  /** Non-key columns whose values can narrow a dependency → their types. Only elements have any. */
  readonly filterable: ReadonlyMap<string, string>;
  /** The column that splits narrow tags further: the locale, or in the media link table the owner's type. */
  variant?: string;
  link?: Link;
}

export type LinkTable = Table & { readonly link: Link };

/** The part of a content type or a component that matters here. */
export interface Schema {
  uid: string;
  modelType: string;
  kind?: string;
  info: { singularName?: string; pluralName?: string; displayName?: string };
  options?: { draftAndPublish?: boolean };
  pluginOptions?: { i18n?: { localized?: boolean }; 'content-manager'?: { visible?: boolean } };
  attributes: Record<string, { type: string; component?: string; components?: string[] }>;
}

export function schemasOf(strapi: Core.Strapi): Map<string, Schema> {
  return new Map(Object.entries<Schema>({ ...strapi.contentTypes, ...strapi.components }));
}

export function isElementType({ uid, modelType }: Schema): boolean {
  return modelType === 'contentType' && !uid.startsWith('admin::') && !HOUSEKEEPING.includes(uid);
}

/** The columns of files, folders and roles from which source ids are made. */
const SOURCE_COLUMNS = ['folder_path', 'path', 'path_id', 'name', 'type'];

/** The columns that decide which narrow tags a row falls under. */
export function columnsThatMatter({ keys, variant, link, draftAndPublish }: Table): string[] {
  const columns = [...keys.keys(), variant, link?.target.typeColumn, draftAndPublish ? 'published_at' : undefined];
  return columns.filter((column) => column !== undefined);
}

/** The columns that are kept of a row that was written. */
export function columnsOfImage(table: Table): string[] {
  const sourceColumns = table.uid.startsWith('plugin::')
    ? SOURCE_COLUMNS.filter((column) => table.columns.has(column))
    : [];
  return [...columnsThatMatter(table), ...sourceColumns];
}

const FILTERABLE_TYPES =
  'string text enumeration email boolean integer biginteger float decimal date time datetime'.split(' ');
const ALWAYS_SET = ['created_at', 'updated_at', 'published_at', 'locale'];

function describeTable({ uid, tableName, attributes }: Model, schema: Schema | undefined, sql: string): Table {
  const keys = new Map<string, 'integer' | 'text'>([['id', 'integer']]);
  const columns = new Map<string, string>();
  const columnsByField = new Map<string, string>();
  for (const [name, { type, columnName, unique, joinColumn, owner }] of Object.entries(attributes)) {
    if (columnName) columns.set(columnName.toLowerCase(), type);
    if (columnName) columnsByField.set(name, columnName.toLowerCase());
    if (joinColumn && owner) columns.set(joinColumn.name.toLowerCase(), type);
    const identifies = unique || name === 'documentId' || name === 'slug' || (uid === CORE_STORE && name === 'key');
    if (columnName && (type === 'uid' || (type === 'string' && identifies))) keys.set(columnName, 'text');
  }

  let role: Table['role'] = 'other';
  if (schema?.modelType === 'component') role = 'component';
  if (schema && isElementType(schema)) role = 'element';
  if (HOUSEKEEPING.includes(uid)) role = 'housekeeping';

  const isFilterable = ([column, type]: [string, string]): boolean =>
    role === 'element' && FILTERABLE_TYPES.includes(type) && !keys.has(column) && !ALWAYS_SET.includes(column);

  return {
    name: tableName.toLowerCase(),
    sql,
    uid,
    role,
    draftAndPublish: schema?.options?.draftAndPublish === true,
    columns,
    columnsByField,
    keys,
    filterable: new Map([...columns].filter(isFilterable)),
    // A component can say that it is localized, and still has no such column.
    variant: schema?.pluginOptions?.i18n?.localized && columns.has('locale') ? 'locale' : undefined,
  };
}

function linkOf(uid: string, attribute: Attribute, join: JoinTable, schemas: Map<string, Schema>): Link | undefined {
  const near: LinkEnd = { column: join.joinColumn.name, uids: new Set([uid]) };
  const farColumn = join.inverseJoinColumn?.name ?? join.morphColumn?.idColumn.name;
  if (!farColumn) return undefined;

  const fieldsOf = (schema?: Schema): Schema['attributes'][string][] => Object.values(schema?.attributes ?? {});
  const typeColumn = join.morphColumn?.typeColumn.name;
  const oneWay = (owner: LinkEnd, target: LinkEnd): Link => ({
    owner,
    target,
    bidirectional: false,
    orders: new Map([['order', owner]]),
  });

  // All the component fields and dynamic zones of a type share one table.
  if (farColumn === 'cmp_id') {
    const componentUids = fieldsOf(schemas.get(uid)).flatMap(
      ({ component, components }) => component ?? components ?? [],
    );
    return oneWay(near, { column: farColumn, typeColumn: 'component_type', uids: new Set(componentUids) });
  }
  // Strapi declares media links on the file, but the plugin counts them as a field of the row that uses the file.
  if (typeColumn && uid === FILE) {
    const withMedia = [...schemas.values()].filter((schema) => fieldsOf(schema).some(({ type }) => type === 'media'));
    return oneWay({ column: farColumn, typeColumn, uids: new Set(withMedia.map((schema) => schema.uid)) }, near);
  }
  if (typeColumn) return oneWay(near, { column: farColumn, typeColumn, uids: new Set(schemas.keys()) });

  const far: LinkEnd = { column: farColumn, uids: new Set([attribute.target ?? '']) };
  const orders = new Map<string, LinkEnd>();
  if (join.orderColumnName) orders.set(join.orderColumnName, near);
  if (join.inverseOrderColumnName) orders.set(join.inverseOrderColumnName, far);
  return { owner: near, target: far, bidirectional: attribute.inversedBy !== undefined, orders };
}

export class Tables {
  readonly #byName = new Map<string, Table>();
  readonly #byUid = new Map<string, Table>();
  readonly #relationEnds = new Map<string, [LinkTable, LinkEnd][]>();
  readonly links: readonly LinkTable[];
  /** From users to their roles. */
  readonly roleLink: LinkTable | undefined;

  /** The database schema that the app's config names, in lower case. */
  readonly schema: string | undefined;

  constructor(strapi: Core.Strapi) {
    this.schema = strapi.db.getSchemaName()?.toLowerCase();
    const schemas = schemasOf(strapi);
    const models = modelsOf(strapi);
    for (const model of models) {
      const table = describeTable(model, schemas.get(model.uid), tableSqlOf(strapi, model.tableName));
      this.#byName.set(table.name, table);
      this.#byUid.set(table.uid, table);
    }

    for (const { uid, attributes } of models) {
      for (const attribute of Object.values(attributes)) {
        const { joinTable, mappedBy } = attribute;
        const table = joinTable && !mappedBy ? this.named(joinTable.name.toLowerCase()) : undefined;
        const link = joinTable && table?.role === 'other' && linkOf(uid, attribute, joinTable, schemas);
        if (!link) continue;
        table.role = 'link';
        table.link = link;
        table.keys = new Map([link.owner, link.target].map(({ column }) => [column, 'integer']));
        table.variant = link.owner.typeColumn;
      }
    }
    this.links = this.all().filter((table): table is LinkTable => table.link !== undefined);
    for (const links of this.links) {
      const ends = [links.link.owner, links.link.target];
      for (const end of ends.some(({ typeColumn }) => typeColumn) ? [] : ends)
        for (const uid of end.uids) this.#relationEnds.set(uid, [...(this.#relationEnds.get(uid) ?? []), [links, end]]);
    }
    this.roleLink = this.links.find(
      ({ link }) => link.owner.uids.has(USER) && link.target.uids.has(ROLE) && link.bidirectional,
    );
  }

  /** A digest of the content model. Two releases with the same id make the same narrow tags. */
  get id(): string {
    const plain = (_: string, value: unknown): unknown =>
      value instanceof Map || value instanceof Set ? [...value] : value;
    const watched = this.all().filter(({ role }) => role !== 'housekeeping');
    return digest(JSON.stringify(watched.map((table) => JSON.stringify(table, plain)).sort())).slice(0, 12);
  }

  /** Whether the table has Strapi's content, permissions or settings, unlike a custom table of the app or a plugin. */
  isContent(name: string): boolean {
    const table = this.named(name);
    return table !== undefined && (table.role !== 'other' || /^(?:admin|strapi)::/.test(table.uid));
  }

  all(): Table[] {
    return [...this.#byName.values()];
  }

  named(name: string): Table | undefined {
    return this.#byName.get(name);
  }

  of(uid: string): Table | undefined {
    return this.#byUid.get(uid);
  }

  /** The link tables and ends that point to this table. Polymorphic links (components, media) are left out. */
  relationEndsOf(table: Table): readonly [LinkTable, LinkEnd][] {
    return this.#relationEnds.get(table.uid) ?? [];
  }

  /** The link tables through which rows of this table own components. */
  componentLinksOf({ uid }: Table): LinkTable[] {
    return this.links.filter(({ link }) => link.target.column === 'cmp_id' && link.owner.uids.has(uid));
  }

  /** The link tables through which entries or other components own this component. */
  ownersOfComponents(component: Table): LinkTable[] {
    return this.links.filter(({ link }) => link.target.column === 'cmp_id' && link.target.uids.has(component.uid));
  }
}
