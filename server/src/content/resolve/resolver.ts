import { type Invalidation, NOTHING } from '../../core/invalidation/invalidation';
import { LIMITS } from '../../core/support/limits';
import { anyRowOf } from '../../core/tags/tags';
import { selectIn } from '../../database/select-in';
import type { Row, Session } from '../../database/session';
import type { Change } from '../changes/changes';
import { dependenciesInvalidatedBy } from '../dependencies/of-writes';
import type { Catalog } from '../schema/catalog';
import type { Schema, Table, Tables } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';
import { placementSources } from '../sources/placement';
import type { SourceFlags } from '../sources/source-flags';
import type { KeySchema } from '../surrogate-keys/key-schema';
import { surrogateKeysToPurge } from '../surrogate-keys/of-writes';
import { type Effect, withCascades } from './cascades';
import { ElementFlags } from './element-flags';
import { type ChangedElements, changedElements } from './elements';
import { KnownRows } from './known-rows';
import { Lookups } from './lookups';

const SUBJECTS = 5;

const areTooMany = (rows: readonly Row[]): boolean => rows.length > 2 * LIMITS.rowsPerStatement;

function subjectsOf({ rows, unknown }: ChangedElements): Invalidation['subjects'] {
  const named = [...rows].flatMap(([{ uid }, list]) => {
    const documentIds = new Set(list.slice(0, 4 * SUBJECTS).map((row) => row.document_id));
    return [...documentIds].flatMap((documentId) => (typeof documentId === 'string' ? [{ uid, documentId }] : []));
  });
  return [...named, ...[...unknown].map(({ uid }) => ({ uid }))].slice(0, SUBJECTS);
}

/** Works out what changed rows invalidate. */
export class Resolver {
  constructor(
    private readonly tables: Tables,
    private readonly schemas: ReadonlyMap<string, Schema>,
    private readonly sourceFlags: Pick<SourceFlags, 'configured' | 'effectiveOn'>,
    private readonly invalidateOnDraft: boolean,
    /** Given only if a purger is configured. */
    private readonly keySchema?: KeySchema,
  ) {}

  lookupsOn(session: Session): Lookups {
    const { sourceFlags, tables } = this;
    const coreStore = tables.of(CORE_STORE);
    return new Lookups(session, async () =>
      coreStore ? sourceFlags.effectiveOn(session, coreStore) : sourceFlags.configured,
    );
  }

  async resolve(changes: readonly Change[], catalog: Catalog, lookups: Lookups): Promise<Invalidation> {
    const effects = withCascades(changes, catalog, this.tables);
    const known = new KnownRows(effects, this.tables, lookups);
    const elements = await changedElements(effects, known, this.invalidateOnDraft);
    const hasElements = elements.rows.size + elements.unknown.size > 0;
    const ofFlags = hasElements ? await this.#flagsOf(elements, effects, known, lookups) : NOTHING;
    const tags = [...ofFlags.tags, ...dependenciesInvalidatedBy(effects, this.tables, known.isDraft)];
    const surrogateKeys = this.keySchema && (await surrogateKeysToPurge(ofFlags, effects, known, this.keySchema));
    return { ...ofFlags, tags, surrogateKeys };
  }

  /** For `invalidateElement`: a documentId covers every locale and status. The element need not exist any more. */
  async resolveElement(table: Table, element: Row, lookups: Lookups): Promise<Invalidation> {
    const [column, value] = element.document_id ? ['document_id', element.document_id] : ['id', element.id];
    const rows = [element, ...(await selectIn(lookups.session, `select * from ${table.sql} where ${column}`, [value]))];
    const elements: ChangedElements = { rows: new Map([[table, rows]]), unknown: new Set() };
    const ofFlags = await this.#flagsOf(elements, [], new KnownRows([], this.tables, lookups), lookups);
    return { ...ofFlags, tags: [...ofFlags.tags, ...anyRowOf(table.name)] };
  }

  async #flagsOf(
    elements: ChangedElements,
    effects: readonly Effect[],
    known: KnownRows,
    lookups: Lookups,
  ): Promise<Invalidation> {
    const readDrafts = async ([table, rows]: [Table, readonly Row[]]) =>
      [table, await lookups.draftIds(table, areTooMany(rows) ? [] : rows)] as const;
    const [flagsBySource, ...drafts] = await Promise.all([
      lookups.sourceFlags(),
      ...[...elements.rows].map(readDrafts),
    ]);
    const draftIds = new Map(drafts);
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
