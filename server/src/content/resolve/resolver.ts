import { isDeepStrictEqual } from 'node:util';

import { type Invalidation, NOTHING } from '../../core/invalidation/invalidation';
import { LIMITS } from '../../core/support/limits';
import { ANY_FLAG, anyRowOf } from '../../core/tags/tags';
import { selectIn } from '../../database/select-in';
import type { Row, Session } from '../../database/session';
import { dependenciesFiredBy } from '../dependencies/of-writes';
import type { Naming } from '../names/naming';
import { namesFired } from '../names/of-writes';
import type { Catalog } from '../schema/catalog';
import type { Schema, Table, Tables } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';
import { placementSources } from '../sources/placement';
import type { FlagsBySource, SourceFlags } from '../sources/source-flags';
import type { Change } from '../watch/changes';
import { type Effect, withCascades } from './cascades';
import { ElementFlags } from './element-flags';
import { type ChangedElements, changedElements, ownerTypesOf } from './elements';
import { KnownRows } from './known-rows';

const SUBJECTS = 5;

type ReadForFlags = readonly [flagsBySource: FlagsBySource, draftIds: ReadonlyMap<Table, readonly unknown[]>];

const areTooMany = (rows: readonly Row[]): boolean => rows.length > 2 * LIMITS.rowsPerStatement;

/** A flag may name an entry by the id of its draft, which is what the Document Service returns by default. */
async function draftIdsOf(table: Table, rows: readonly Row[], session: Session): Promise<unknown[]> {
  if (!table.draftAndPublish || areTooMany(rows)) return [];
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

export interface Resolution {
  readonly invalidation: Invalidation;
  /**
   * For one that was worked out from a transaction's snapshot, which does not show what others have committed since:
   * a flag that an editor assigned, or the entry that holds a component.
   */
  mayBeOutdated(session: Session): Promise<boolean>;
}

/** Works out what a transaction invalidates, asking the database only on the writer's own connection. */
export class Resolver {
  constructor(
    private readonly tables: Tables,
    private readonly schemas: ReadonlyMap<string, Schema>,
    private readonly sourceFlags: SourceFlags,
    private readonly invalidateOnDraft: boolean,
    /** Only where there are purgers. */
    private readonly naming?: Naming,
  ) {}

  async resolve(changes: readonly Change[], catalog: Catalog, session: Session): Promise<Resolution> {
    const effects = withCascades(changes, catalog, this.tables);
    const known = new KnownRows(effects, this.tables, session);
    const elements = await changedElements(effects, known, this.invalidateOnDraft);
    const hasElements = elements.rows.size + elements.unknown.size > 0;
    const [flagsBySource, draftIds] = hasElements ? await this.#readForFlags(elements, session) : [];
    const fired =
      flagsBySource && draftIds ? await this.#flagsOf(elements, effects, known, [flagsBySource, draftIds]) : NOTHING;
    const tags = [...fired.tags, ...dependenciesFiredBy(effects, this.tables, known.isDraft)];
    const names = this.naming && (await namesFired(fired, effects, known, this.naming));
    return {
      invalidation: { ...fired, tags, names },
      mayBeOutdated: async (later) =>
        effects.some((effect) => this.#updatesComponent(effect)) ||
        (hasElements && !isDeepStrictEqual(await this.#sourceFlagsOn(later), flagsBySource)),
    };
  }

  /** Tags that end at least what `resolve` would. Which flags fire cannot be told without reads, so all do. */
  tagsWithoutReads(changes: readonly Change[], catalog: Catalog): string[] {
    const effects = withCascades(changes, catalog, this.tables);
    const { isDraft } = new KnownRows(effects, this.tables, () => Promise.reject(new Error('Nothing may be read.')));
    const mayChangeElements = effects.some((effect) => {
      const table = 'table' in effect ? this.tables.named(effect.table) : undefined;
      return effect.kind === 'unclassified' || (table && ownerTypesOf(table, this.tables).length > 0);
    });
    return [...dependenciesFiredBy(effects, this.tables, isDraft), ...(mayChangeElements ? [ANY_FLAG] : [])];
  }

  /** For an element that code names, in every locale and status. It need not exist any more. */
  async resolveElement(table: Table, element: Row, session: Session): Promise<Invalidation> {
    const [column, value] = element.document_id ? ['document_id', element.document_id] : ['id', element.id];
    const rows = [element, ...(await selectIn(session, `select * from ${table.sql} where ${column}`, [value]))];
    const elements: ChangedElements = { rows: new Map([[table, rows]]), unknown: new Set() };
    const known = new KnownRows([], this.tables, session);
    const fired = await this.#flagsOf(elements, [], known, await this.#readForFlags(elements, session));
    return { ...fired, tags: [...fired.tags, ...anyRowOf(table.name)] };
  }

  #updatesComponent(effect: Effect): boolean {
    if (effect.kind !== 'rows' || this.tables.named(effect.table)?.role !== 'component') return false;
    return effect.rows.some(({ changed }) => changed);
  }

  async #sourceFlagsOn(session: Session): Promise<FlagsBySource> {
    const coreStore = this.tables.of(CORE_STORE);
    return coreStore ? this.sourceFlags.effectiveOn(session, coreStore) : this.sourceFlags.configured;
  }

  /** Asked for at one moment, so that a joined session needs one round trip. */
  async #readForFlags({ rows }: ChangedElements, session: Session): Promise<ReadForFlags> {
    const draftIds = [...rows].map(async ([table, list]) => [table, await draftIdsOf(table, list, session)] as const);
    const [flagsBySource, ids] = await Promise.all([this.#sourceFlagsOn(session), Promise.all(draftIds)]);
    return [flagsBySource, new Map(ids)];
  }

  async #flagsOf(
    elements: ChangedElements,
    effects: readonly Effect[],
    known: KnownRows,
    [flagsBySource, draftIds]: ReadForFlags,
  ): Promise<Invalidation> {
    const collected = new ElementFlags();
    for (const table of new Set([...elements.rows.keys(), ...elements.unknown])) {
      const schema = this.schemas.get(table.uid);
      const rows = elements.rows.get(table) ?? [];
      if (!schema) continue;

      const tooMany = areTooMany(rows);
      if (tooMany || elements.unknown.has(table)) collected.addAnyOf(schema);
      if (tooMany) continue;
      const ids = rows.flatMap((row) => [row.document_id, row.id]);
      collected.addElements(schema, [...ids, ...(draftIds.get(table) ?? [])]);
    }

    collected.addSources(await placementSources({ effects, elements, known, flagged: [...flagsBySource.keys()] }));
    return { ...collected.resolve(flagsBySource), subjects: subjectsOf(elements) };
  }
}
