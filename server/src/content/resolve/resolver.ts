import { type Invalidation, NOTHING } from '../../core/invalidation/invalidation';
import { LIMITS } from '../../core/support/limits';
import { anyRowOf } from '../../core/tags/tags';
import type { Row, Session } from '../../database/knex-seam';
import { selectIn } from '../../database/select-in';
import { dependenciesFiredBy } from '../dependencies/of-writes';
import type { Catalog } from '../schema/catalog';
import type { Schema, Table, Tables } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';
import { placementSources } from '../sources/placement';
import type { SourceFlags } from '../sources/source-flags';
import type { Change } from '../watch/changes';
import { type Effect, withCascades } from './cascades';
import { ElementFlags } from './element-flags';
import { type ChangedElements, changedElements } from './elements';
import { KnownRows } from './known-rows';

const SUBJECTS = 5;

/** A flag may name an entry by the id of its draft, which is what the Document Service returns by default. */
async function draftIdsOf(table: Table, rows: readonly Row[], session: Session): Promise<unknown[]> {
  if (!table.draftAndPublish) return [];
  const select = `select id from ${table.sql} where published_at is null and document_id`;
  return (
    await selectIn(
      session,
      select,
      rows.flatMap((row) => row.document_id ?? []),
    )
  ).map(({ id }) => id);
}

function subjectsOf({ rows, unknown }: ChangedElements): Invalidation['subjects'] {
  const named = [...rows].flatMap(([{ uid }, list]) => {
    const documentIds = new Set(list.slice(0, 4 * SUBJECTS).map((row) => row.document_id));
    return [...documentIds].flatMap((documentId) => (typeof documentId === 'string' ? [{ uid, documentId }] : []));
  });
  return [...named, ...[...unknown].map(({ uid }) => ({ uid }))].slice(0, SUBJECTS);
}

/** Works out what a committed transaction invalidates, asking the database only on the writer's own connection. */
export class Resolver {
  constructor(
    private readonly tables: Tables,
    private readonly schemas: ReadonlyMap<string, Schema>,
    private readonly sourceFlags: SourceFlags,
    private readonly invalidateOnDraft: boolean,
  ) {}

  async resolve(changes: readonly Change[], catalog: Catalog, session: Session): Promise<Invalidation> {
    const effects = withCascades(changes, catalog, this.tables);
    const known = new KnownRows(effects, this.tables, session);
    const elements = await changedElements(effects, known, this.invalidateOnDraft);
    const fired = await this.#flagsOf(elements, effects, known);
    return { ...fired, tags: [...fired.tags, ...dependenciesFiredBy(effects, this.tables, known.isDraft)] };
  }

  /** For an element that code names, in every locale and status. It need not exist any more. */
  async resolveElement(table: Table, element: Row, session: Session): Promise<Invalidation> {
    const [column, value] = element.document_id ? ['document_id', element.document_id] : ['id', element.id];
    const rows = [element, ...(await selectIn(session, `select * from ${table.sql} where ${column}`, [value]))];
    const elements: ChangedElements = { rows: new Map([[table, rows]]), unknown: new Set() };
    const fired = await this.#flagsOf(elements, [], new KnownRows([], this.tables, session));
    return { ...fired, tags: [...fired.tags, ...anyRowOf(table.name)] };
  }

  async #flagsOf(elements: ChangedElements, effects: readonly Effect[], known: KnownRows): Promise<Invalidation> {
    const coreStore = this.tables.of(CORE_STORE);
    if (!coreStore || elements.rows.size + elements.unknown.size === 0) return NOTHING;

    const collected = new ElementFlags();
    for (const table of new Set([...elements.rows.keys(), ...elements.unknown])) {
      const schema = this.schemas.get(table.uid);
      const rows = elements.rows.get(table) ?? [];
      if (!schema) continue;

      const tooMany = rows.length > 2 * LIMITS.rowsPerStatement;
      if (tooMany || elements.unknown.has(table)) collected.addAnyOf(schema);
      if (tooMany) continue;
      const ids = rows.flatMap((row) => [row.document_id, row.id]);
      collected.addElements(schema, [...ids, ...(await draftIdsOf(table, rows, known.session))]);
    }

    const flagsBySource = await this.sourceFlags.effectiveOn(known.session, coreStore);
    collected.addSources(await placementSources({ effects, elements, known, flagged: [...flagsBySource.keys()] }));
    return { ...collected.resolve(flagsBySource), subjects: subjectsOf(elements) };
  }
}
