import type { Dialect, Session } from '../../database/session';
import type { Resolver } from '../resolve/resolver';
import { type Catalog, EMPTY_CATALOG, loadCatalog } from './catalog';
import type { IgnoredFields } from './ignored-fields';
import type { Tables } from './tables';

const CATALOG_AGE_MS = 10_000;

/** What is known of the schema, once it is in the database. */
export class SchemaState {
  catalog: Catalog = EMPTY_CATALOG;
  #catalogReadAt = 0;

  constructor(
    readonly tables: Tables,
    readonly resolver: Resolver,
    readonly ignored: IgnoredFields,
    private readonly dialect: Dialect,
  ) {}

  get isCatalogOld(): boolean {
    return Date.now() - this.#catalogReadAt > CATALOG_AGE_MS;
  }

  /** For a rule that another program has added since the catalog was read. */
  noteSelfChanging(table: string): void {
    this.catalog = { ...this.catalog, selfChanging: new Set([...this.catalog.selfChanging, table]) };
  }

  async readCatalog(session: Session): Promise<void> {
    this.#catalogReadAt = Date.now();
    this.catalog = await loadCatalog(session, this.dialect);
  }
}
