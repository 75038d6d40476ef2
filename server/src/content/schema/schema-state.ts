import type { Dialect } from '../../database/session';
import type { Resolver } from '../resolve/resolver';
import type { Catalog } from './catalog';
import type { CurrentCatalog } from './current-catalog';
import type { IgnoredFields } from './ignored-fields';
import type { Tables } from './tables';

/** Strapi's metadata and the database's catalog together. Exists once Strapi has synced its schema. */
export class SchemaState {
  /** Set once the app has taken another database role, to which row security may apply. */
  hasTakenRole = false;

  constructor(
    readonly tables: Tables,
    readonly resolver: Resolver,
    readonly ignored: IgnoredFields,
    readonly current: CurrentCatalog,
    readonly dialect: Dialect,
  ) {}

  get catalog(): Catalog {
    return this.current.catalog;
  }

  /** Whether the table's rows can look different to another connection, or change with no write to it. */
  hidesRows(table: string): boolean {
    return this.catalog.unstable.has(table) || (this.hasTakenRole && this.catalog.secured.has(table));
  }

  /** The first of these functions that may write. */
  routineAmong(names: readonly string[]): string | undefined {
    return names.find((name) => this.catalog.routines.has(name));
  }
}
