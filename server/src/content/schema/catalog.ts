import type { Dialect, Row, Session } from '../../database/session';
import { is, isIdentifier, tokenize } from '../sql/tokens';
import { CATALOG_QUERIES } from './catalog-queries';

/** A foreign key by which the database changes `child` without a statement that says so. */
export interface Cascade {
  readonly child: string;
  readonly column: string;
  readonly onUpdate: boolean;
}

/** What the database's system catalog says about the schema. Names are in lower case. */
export interface Catalog {
  /** The schema in which unqualified names are looked up. */
  readonly schema: string;
  readonly tables: ReadonlySet<string>;
  /** Kept apart from `tables`, because the plugin does not know which tables a view reads. */
  readonly views: ReadonlySet<string>;
  /** Tables whose visible rows can change without a commit to them: by row security, or for lack of transactions. */
  readonly unstable: ReadonlySet<string>;
  /** Tables with row security from which the app's user is exempt, for as long as it takes no other role. */
  readonly secured: ReadonlySet<string>;
  readonly cascades: ReadonlyMap<string, readonly Cascade[]>;
  /** The tables that the triggers and rules of a table may write to. */
  readonly triggered: ReadonlyMap<string, readonly string[] | 'any'>;
  /** Table → its ancestors and descendants, by inheritance or partitioning. */
  readonly relatives: ReadonlyMap<string, readonly string[]>;
  /** The app's own SQL functions, which may write. */
  readonly routines: ReadonlySet<string>;
  /** Tables in which a statement can change more of a row than it sets, through a trigger or a computed column. */
  readonly selfChanging: ReadonlySet<string>;
  /** As `table.column`, the columns that may get a value other than NULL when an insert leaves them out. */
  readonly defaults: ReadonlySet<string>;
}

const NONE = new Set<string>();

/** Stands in until the catalog has been read. */
export const NO_CATALOG: Catalog = {
  schema: '',
  ...{ tables: NONE, views: NONE, unstable: NONE, secured: NONE, routines: NONE, selfChanging: NONE, defaults: NONE },
  ...{ cascades: new Map(), triggered: new Map(), relatives: new Map() },
};

/** Foreign-key actions that change no child row. PostgreSQL abbreviates them to one letter. */
const INERT_RULES = ['no action', 'restrict', 'a', 'r'];

const lower = (value: unknown): string => String(value).toLowerCase();
const namesOf = (rows: readonly Row[]): Set<string> => new Set(rows.map(({ name }) => lower(name)));

function addTo<T>(lists: Map<string, T[]>, key: string, value: T): void {
  if (!lists.get(key)?.push(value)) lists.set(key, [value]);
}

/** Each table's ancestors and descendants. */
function relativesOf(inheritance: readonly Row[]): Map<string, string[]> {
  const [parents, relatives] = [new Map<string, string[]>(), new Map<string, string[]>()];
  for (const { parent, child } of inheritance) addTo(parents, lower(child), lower(parent));
  for (const [child, direct] of parents) {
    // The set grows while it is walked.
    const ancestors = new Set(direct);
    for (const ancestor of ancestors) {
      parents.get(ancestor)?.forEach((parent) => ancestors.add(parent));
      addTo(relatives, child, ancestor);
      addTo(relatives, ancestor, child);
    }
  }
  return relatives;
}

/** A trigger can only write to tables that it names, unless it builds SQL, calls a routine or uses a view. */
function tablesWrittenBy(body: unknown, dialect: Dialect, known: Pick<Catalog, 'tables' | 'views' | 'routines'>) {
  const tokens = typeof body === 'string' ? tokenize(body, dialect) : undefined;
  const names = tokens?.filter(isIdentifier).map(({ text }) => text) ?? [];
  if (!tokens || tokens.some((token) => is(token, 'execute', 'call')) || names.some((name) => known.routines.has(name)))
    return 'any';
  if (!tokens.some((token) => is(token, 'insert', 'update', 'delete', 'merge', 'replace', 'truncate', 'refresh')))
    return [];
  return names.some((name) => known.views.has(name)) ? 'any' : names.filter((name) => known.tables.has(name));
}

export async function loadCatalog(session: Session, dialect: Dialect): Promise<Catalog> {
  const queries = CATALOG_QUERIES[dialect];
  const rowsOf = async (name: keyof typeof queries): Promise<readonly Row[]> =>
    queries[name] ? (await session(queries[name])).rows : [];
  const [[schema], relations, keys, triggers, computed, defaults, routines, inheritance] = await Promise.all([
    rowsOf('schema'),
    rowsOf('relations'),
    rowsOf('keys'),
    rowsOf('triggers'),
    rowsOf('computed'),
    rowsOf('defaults'),
    rowsOf('routines'),
    rowsOf('inheritance'),
  ]);

  const ofKind = (...kinds: string[]): Set<string> =>
    namesOf(relations.filter(({ kind }) => kinds.includes(String(kind))));
  const known = {
    tables: ofKind('table', 'hidden', 'secured', 'plain'),
    views: ofKind('view'),
    routines: namesOf(routines),
  };
  const relatives = relativesOf(inheritance);
  // A write to a table can land in an ancestor or descendant, and set off that table's triggers and foreign keys.
  const familyOf = (name: unknown): string[] => [lower(name), ...(relatives.get(lower(name)) ?? [])];

  const cascades = new Map<string, Cascade[]>();
  for (const key of keys) {
    const onUpdate = !INERT_RULES.includes(lower(key.on_update));
    if (!onUpdate && INERT_RULES.includes(lower(key.on_delete))) continue;
    const cascade = { child: lower(key.child), column: lower(key.name), onUpdate };
    for (const parent of familyOf(key.parent)) addTo(cascades, parent, cascade);
  }

  const triggered = new Map<string, readonly string[] | 'any'>();
  for (const { name, body } of triggers) {
    const written = tablesWrittenBy(body, dialect, known);
    for (const table of familyOf(name)) {
      const earlier = triggered.get(table) ?? [];
      triggered.set(table, earlier === 'any' || written === 'any' ? 'any' : [...new Set([...earlier, ...written])]);
    }
  }

  return {
    ...known,
    schema: lower(schema?.name),
    unstable: ofKind('hidden', 'plain'),
    secured: ofKind('secured'),
    cascades,
    triggered,
    relatives,
    selfChanging: new Set([...triggered.keys(), ...namesOf(computed)]),
    defaults: namesOf(defaults),
  };
}
