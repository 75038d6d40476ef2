/**
 * The selects that read each database's catalog. Each field's comment lists the select's result columns, and catalog.ts
 * says what they are for.
 */
import type { Dialect } from '../../database/session';

export interface CatalogQueries {
  /** `name` */
  readonly schema: string;
  /**
   * `name`, and a `kind`: 'table', 'view', 'hidden' (row security applies), 'secured' (row security is on, but the user
   * is exempt) or 'plain' (no transactions)
   */
  readonly relations: string;
  /** `parent`, `child`, `name` of the column, `on_delete`, `on_update` */
  readonly keys: string;
  /** `name` of the table, and `body`, which is null if it is not SQL */
  readonly triggers: string;
  /** `name` of each table with a computed column */
  readonly computed: string;
  /** `name`, as `table.column` */
  readonly defaults: string;
  /** `name` */
  readonly routines?: string;
  /** `parent`, `child` */
  readonly inheritance?: string;
}

const USER_SCHEMAS = `(select oid from pg_namespace where nspname <> 'information_schema' and nspname !~ '^pg_')`;
/** Trigger functions in C that come with PostgreSQL, and that only change the row at hand. */
const ROW_TRIGGERS = `'moddatetime', 'tsvector_update_trigger', 'tsvector_update_trigger_column', 'suppress_redundant_updates_trigger'`;
const SQLITE_COLUMNS = `sqlite_master t join pragma_table_xinfo(t.name) c where t.type = 'table' and t.sql not like 'create virtual%'`;

export const CATALOG_QUERIES: Record<Dialect, CatalogQueries> = {
  sqlite: {
    schema: `select 'main' as name`,
    relations: `select name, type as kind from sqlite_master where type in ('table', 'view')`,
    keys: `select k."table" as parent, t.name as child, k."from" as name, k.on_delete, k.on_update
      from sqlite_master t join pragma_foreign_key_list(t.name) k where t.type = 'table'`,
    triggers: `select tbl_name as name, substr(sql, instr(lower(sql), 'begin')) as body from sqlite_master where type = 'trigger'`,
    computed: `select t.name from ${SQLITE_COLUMNS} and c.hidden > 1`,
    defaults: `select t.name || '.' || c.name as name from ${SQLITE_COLUMNS} and lower(c.dflt_value) <> 'null'`,
  },
  postgres: {
    schema: 'select current_schema() as name',
    relations: `select relname as name, case when relkind not in ('r', 'p') then 'view' when not relrowsecurity then 'table'
        when row_security_active(oid) then 'hidden' else 'secured' end as kind
      from pg_class where relkind in ('r', 'p', 'v', 'm', 'f') and relnamespace in ${USER_SCHEMAS}`,
    keys: `select p.relname as parent, c.relname as child, a.attname as name,
        k.confdeltype::text as on_delete, k.confupdtype::text as on_update
      from pg_constraint k join pg_class p on p.oid = k.confrelid join pg_class c on c.oid = k.conrelid
      join pg_attribute a on a.attrelid = k.conrelid and a.attnum = k.conkey[1] where k.contype = 'f'`,
    triggers: `select relname as name, case when lanname = 'plpgsql' then prosrc when proname in (${ROW_TRIGGERS}) then '' end as body
      from pg_trigger t join pg_class c on c.oid = tgrelid join pg_proc p on p.oid = tgfoid
      join pg_language l on l.oid = prolang where not tgisinternal
      union all select tablename, definition from pg_rules where schemaname <> 'pg_catalog'`,
    computed: `select relname as name from pg_attribute join pg_class c on c.oid = attrelid where attgenerated <> ''`,
    defaults: `select relname || '.' || attname as name from pg_attribute a join pg_class c on c.oid = attrelid
      where relkind in ('r', 'p') and relnamespace in ${USER_SCHEMAS} and attnum > 0 and (atthasdef or attnotnull)`,
    routines: `select proname as name from pg_proc p where provolatile = 'v' and pronamespace in ${USER_SCHEMAS}
      and not exists (select 1 from pg_depend d where d.objid = p.oid and d.deptype = 'e')`,
    inheritance: `select p.relname as parent, c.relname as child from pg_inherits
      join pg_class p on p.oid = inhparent join pg_class c on c.oid = inhrelid where c.relkind in ('r', 'p', 'f')`,
  },
  mysql: {
    schema: 'select database() as name',
    relations: `select t.table_name as name, case when table_type = 'VIEW' then 'view' when e.transactions = 'NO' then 'plain' else 'table' end as kind
      from information_schema.tables t left join information_schema.engines e on e.engine = t.engine where table_schema = database()`,
    keys: `select r.referenced_table_name as parent, r.table_name as child, k.column_name as name,
        r.delete_rule as on_delete, r.update_rule as on_update
      from information_schema.referential_constraints r join information_schema.key_column_usage k
        on k.constraint_name = r.constraint_name and k.table_name = r.table_name
      where r.constraint_schema = database() and k.table_schema = database()`,
    triggers: `select event_object_table as name, action_statement as body from information_schema.triggers
      where trigger_schema = database()`,
    computed: `select table_name as name from information_schema.columns
      where table_schema = database() and (extra like '%generated%' or extra like '%on update%')`,
    defaults: `select concat(table_name, '.', column_name) as name from information_schema.columns
      where table_schema = database() and (column_default <> 'NULL' or is_nullable = 'NO')`,
    routines: `select routine_name as name from information_schema.routines
      where routine_schema = database() and sql_data_access not in ('NO SQL', 'READS SQL DATA')`,
  },
};
