import type { Dialect, Session } from '../../database/session';

/** A foreign key by which the database changes `child` without a statement that says so. */
export interface Cascade {
  readonly child: string;
  readonly column: string;
  readonly onUpdate: boolean;
}

/** What the database says of itself. Names are in lower case. */
export interface Catalog {
  /** Real tables. What a view reads is not known, so views are left out. */
  readonly tables: ReadonlySet<string>;
  readonly cascades: ReadonlyMap<string, readonly Cascade[]>;
  /** The app's own SQL functions, which may write. */
  readonly routines: ReadonlySet<string>;
  /** Tables in which an update can change more than it sets, through a trigger or a computed column. */
  readonly selfChanging: ReadonlySet<string>;
  /** As `table.column`, those that may not be null where an insert leaves them out. */
  readonly defaults: ReadonlySet<string>;
  /** MySQL only: `table.column` → the name of an index that begins with that column. */
  readonly indexes: ReadonlyMap<string, string>;
}

export const EMPTY_CATALOG: Catalog = {
  tables: new Set(),
  cascades: new Map(),
  routines: new Set(),
  selfChanging: new Set(),
  defaults: new Set(),
  indexes: new Map(),
};

interface Queries {
  readonly tables: string;
  readonly keys: string;
  readonly selfChanging: string;
  readonly defaults: string;
  readonly routines?: string;
  readonly indexes?: string;
}

const USER_SCHEMAS = `(select oid from pg_namespace where nspname <> 'information_schema' and nspname !~ '^pg_')`;

const QUERIES: Record<Dialect, Queries> = {
  sqlite: {
    tables: `select name from sqlite_master where type = 'table'`,
    keys: `select k."table" as parent, t.name as child, k."from" as name, k.on_delete, k.on_update
      from sqlite_master t join pragma_foreign_key_list(t.name) k where t.type = 'table'`,
    selfChanging: `select tbl_name as name from sqlite_master where type = 'trigger'
      union select t.name from sqlite_master t join pragma_table_xinfo(t.name) c
      where t.type = 'table' and t.sql not like 'create virtual%' and c.hidden > 1`,
    defaults: `select t.name || '.' || c.name as name from sqlite_master t join pragma_table_xinfo(t.name) c
      where t.type = 'table' and t.sql not like 'create virtual%' and lower(c.dflt_value) <> 'null'`,
  },
  postgres: {
    tables: `select relname as name from pg_class
      where relkind in ('r', 'p') and not relispartition and relnamespace in ${USER_SCHEMAS}`,
    keys: `select p.relname as parent, c.relname as child, a.attname as name,
        k.confdeltype::text as on_delete, k.confupdtype::text as on_update
      from pg_constraint k join pg_class p on p.oid = k.confrelid join pg_class c on c.oid = k.conrelid
      join pg_attribute a on a.attrelid = k.conrelid and a.attnum = k.conkey[1] where k.contype = 'f'`,
    selfChanging: `select relname as name from pg_class c where relkind in ('r', 'p') and relnamespace in ${USER_SCHEMAS}
      and (relhasrules or exists (select 1 from pg_trigger where tgrelid = c.oid and not tgisinternal)
        or exists (select 1 from pg_attribute where attrelid = c.oid and attgenerated <> ''))`,
    defaults: `select relname || '.' || attname as name from pg_attribute a join pg_class c on c.oid = attrelid
      where relkind in ('r', 'p') and relnamespace in ${USER_SCHEMAS} and attnum > 0 and (atthasdef or attnotnull)`,
    routines: `select proname as name from pg_proc p where provolatile = 'v' and pronamespace in ${USER_SCHEMAS}
      and not exists (select 1 from pg_depend d where d.objid = p.oid and d.deptype = 'e')`,
  },
  mysql: {
    tables: `select table_name as name from information_schema.tables
      where table_schema = database() and table_type <> 'VIEW'`,
    keys: `select r.referenced_table_name as parent, r.table_name as child, k.column_name as name,
        r.delete_rule as on_delete, r.update_rule as on_update
      from information_schema.referential_constraints r join information_schema.key_column_usage k
        on k.constraint_name = r.constraint_name and k.table_name = r.table_name
      where r.constraint_schema = database() and k.table_schema = database()`,
    selfChanging: `select event_object_table as name from information_schema.triggers where trigger_schema = database()
      union select table_name from information_schema.columns
      where table_schema = database() and (extra like '%generated%' or extra like '%on update%')`,
    defaults: `select concat(table_name, '.', column_name) as name from information_schema.columns
      where table_schema = database() and (column_default <> 'NULL' or is_nullable = 'NO')`,
    indexes: `select concat(table_name, '.', column_name) as target, index_name as name
      from information_schema.statistics where table_schema = database() and seq_in_index = 1`,
    routines: `select routine_name as name from information_schema.routines
      where routine_schema = database() and sql_data_access not in ('NO SQL', 'READS SQL DATA')`,
  },
};

/** PostgreSQL abbreviates them. */
const INERT_RULES = ['no action', 'restrict', 'a', 'r'];

const lower = (value: unknown): string => String(value).toLowerCase();

export async function loadCatalog(session: Session, dialect: Dialect): Promise<Catalog> {
  const { tables, keys, routines, selfChanging, defaults, indexes } = QUERIES[dialect];
  const names = async (sql?: string): Promise<Set<string>> =>
    new Set(sql ? (await session(sql)).rows.map(({ name }) => lower(name)) : []);

  const cascades = new Map<string, Cascade[]>();
  for (const key of (await session(keys)).rows) {
    const onUpdate = !INERT_RULES.includes(lower(key.on_update));
    if (!onUpdate && INERT_RULES.includes(lower(key.on_delete))) continue;
    const cascade = { child: lower(key.child), column: lower(key.name), onUpdate };
    cascades.set(lower(key.parent), [...(cascades.get(lower(key.parent)) ?? []), cascade]);
  }
  const indexRows = indexes ? (await session(indexes)).rows : [];
  return {
    tables: await names(tables),
    cascades,
    routines: await names(routines),
    selfChanging: await names(selfChanging),
    defaults: await names(defaults),
    indexes: new Map(indexRows.map(({ target, name }) => [lower(target), String(name)])),
  };
}
