/** Describes a fragment's dependencies for editors. A narrow tag of an unknown form shows only as its content type. */
import { ownerTypesOf } from '../content/resolve/elements';
import type { Schema, Table, Tables } from '../content/schema/tables';
import { CORE_STORE } from '../content/schema/uids';
import type { Dependency } from '../contracts';
import { parseNarrowTag, tableOf, unrefined, wholeTable } from '../core/tags/tags';
import type { TitleOf, Wanted } from './titles';

const TITLES_SHOWN = 5;
/** Matches a narrow tag that selects rows by a column's value, such as `id=5` or `published/en|slug=menu`. */
const BY_KEY = /^(?:[^|/]*\/(?<locale>[^|]*)\|)?(?<column>\w+)=(?<value>.+)$/;
/**
 * Matches the narrow tags that show a list, which entries can join or leave. It excludes the columns named here and
 * `deleted`, since a populated relation depends on those too.
 */
const LIST = /\|members(?!\|~deleted)|\|column\|(?!(?:id|document_id|published_at|locale)\b)/;

/** What a fragment read of one type. */
export interface TypeRead {
  readonly name: string;
  isWhole: boolean;
  isList: boolean;
  readonly entries: Map<string, Wanted>;
}

function addTag(read: TypeRead, table: Table, tag: string): void {
  read.isWhole ||= tag === wholeTable(table.name);
  if (table.role !== 'element') return;
  read.isList ||= LIST.test(tag);

  const { locale, column, value } = BY_KEY.exec(parseNarrowTag(unrefined(tag))?.selector ?? '')?.groups ?? {};
  if (!column || !value || !table.keys.has(column)) return;
  const [field] = [...table.columnsByField].find(([, name]) => name === column) ?? [];
  if (field)
    read.entries.set(`${field}=${value}`, {
      uid: table.uid,
      field,
      value,
      locale: locale === '*' ? undefined : locale,
    });
}

/** Link and component tables are shown as the content type that owns them, which is the name that an editor knows. */
export function typesReadBy(tags: readonly string[], tables: Tables, schemas: Map<string, Schema>): TypeRead[] {
  const reads = new Map<string, TypeRead>();
  const readOf = (table: Table | undefined, fallback: string): TypeRead => {
    const uid = table?.uid ?? fallback;
    const name = uid === CORE_STORE ? 'Settings' : (schemas.get(uid)?.info.displayName ?? fallback);
    const read = reads.get(uid) ?? { name, isWhole: false, isList: false, entries: new Map<string, Wanted>() };
    reads.set(uid, read);
    return read;
  };

  const names = new Set(tags.flatMap((tag) => tableOf(tag) ?? []));
  for (const name of names) {
    const table = tables.named(name);
    if (table?.role === 'link' || table?.role === 'component') {
      const owners = ownerTypesOf(table, tables);
      if (!owners.some((owner) => names.has(owner.name))) for (const owner of owners) readOf(owner, name);
      continue;
    }
    const read = readOf(table, name);
    if (!table) read.isWhole = true;
    else for (const tag of tags) if (tableOf(tag) === name) addTag(read, table, tag);
  }
  return [...reads.values()].sort((a, b) => a.name.localeCompare(b.name));
}

/** The entries whose titles `describeRead` asks for. */
export function shownOf({ isWhole, entries }: TypeRead): Wanted[] {
  return isWhole ? [] : [...entries.values()].slice(0, TITLES_SHOWN);
}

export function describeRead(read: TypeRead, titleOf: TitleOf): Dependency {
  const { name, isWhole, isList, entries } = read;
  const found = shownOf(read).flatMap((wanted) => titleOf(wanted) ?? []);
  const titles = [...new Map(found.map(({ documentId, title }) => [documentId, title])).values()];
  return { name, isWhole, isList, titles, moreEntries: isWhole ? 0 : entries.size - found.length };
}
