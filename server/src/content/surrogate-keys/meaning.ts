/**
 * Translates a dependency tag into the content that it stands for. The surrogate keys of responses (of-reads.ts) and of
 * purges (of-writes.ts) both derive from this translation, which is why they match.
 */
import { parseNarrowTag, refinementOf, tableOf, unrefined } from '../../core/tags/tags';
import type { Status } from '../dependencies/narrow-tags';
import type { RowRef } from '../resolve/known-rows';
import type { Link, LinkEnd, Table, Tables } from '../schema/tables';
import { CORE_STORE, LOCALE, PERMISSION, ROLE } from '../schema/uids';
import * as surrogate from './keys';

/** A table whose rows have no owner, unlike components and links. `name` is all that is known of a non-Strapi table. */
export type Type = Pick<Table, 'name' | 'draftAndPublish'>;

export type Meaning =
  /** This row, which is an entry or belongs to one. */
  | ({ readonly kind: 'row' } & RowRef)
  /** One surrogate key for published entries. With `withDrafts`, the type's drafts are meant too. */
  | { readonly kind: 'name'; readonly type: Type; readonly key: string; readonly withDrafts: boolean }
  /** Some entry with this status, of one of these types. */
  | { readonly kind: 'some'; readonly types: readonly Type[]; readonly status: Status }
  /** Rows that are not known, so every entry of these types. */
  | { readonly kind: 'all'; readonly types: readonly Type[] };

/**
 * Matches a value refinement on a column by which front ends look up pages. Each such column adds a surrogate key to
 * every purge, so a filter by any other non-key column is treated as a list.
 */
const ADDRESS_VALUE = /^(?:is|odd)\|(?:path|full_path|url|route|handle)(?:\||$)/;

/** Settings tables seldom change, and responses read many of their rows. So their rows get no keys of their own. */
export const isSetting = ({ uid, role }: Table): boolean =>
  [PERMISSION, ROLE, LOCALE].includes(uid) || (role === 'other' && uid !== CORE_STORE);

const tablesAt = ({ uids }: LinkEnd, tables: Tables): Table[] => [...uids].flatMap((uid) => tables.of(uid) ?? []);

const knownTypes = new WeakMap<Table, readonly Table[]>();

/** The types that a row of this table can belong to, found by following links and components up to their owners. */
export function typesOf(table: Table, tables: Tables): readonly Table[] {
  const known = knownTypes.get(table);
  if (known) return known;
  // The set grows while it is walked.
  const reached = new Set([table]);
  for (const each of reached)
    for (const owner of each.link ? tablesAt(each.link.owner, tables) : tables.ownersOfComponents(each))
      reached.add(owner);
  const found = [...reached].filter(({ role }) => role !== 'link' && role !== 'component');
  const types = found.length > 0 ? found : [table];
  knownTypes.set(table, types);
  return types;
}

/** Some entry that is, or owns, the row at this link end. A link does not show whether a component is in a draft. */
function someAt(end: LinkEnd, isPublished: boolean, links: Table, tables: Tables): Meaning {
  const at = tablesAt(end, tables);
  const types = [...new Set((at.length > 0 ? at : [links]).flatMap((table) => typesOf(table, tables)))];
  const status = isPublished && at.every(({ role }) => role !== 'component') ? 'published' : '*';
  return { kind: 'some', types, status };
}

interface Selector {
  /** The narrow tag's `|`-separated words after the table, without the refinement. */
  readonly words: readonly string[];
  readonly refinement: string;
}

function splitAtEquals(text: string): [column: string, value: string | undefined] {
  const at = text.indexOf('=');
  return at === -1 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function sliceOf(text: string): { status: string; variant: string } {
  const at = text.indexOf('/');
  return { status: text.slice(0, at), variant: text.slice(at + 1) };
}

function ofLinks(table: Table, link: Link, { words, refinement }: Selector, tables: Tables): Meaning | undefined {
  const { owner, target } = link;
  const [first = '', second = ''] = words;
  if (words.length === 0) return someAt(owner, refinement.split('|')[0] === owner.column, table, tables);
  if (first === 'cascaded') {
    const end = second === owner.column ? owner : target;
    // A polymorphic end cannot have a foreign key, so Strapi's own tables never invalidate this tag.
    if (end.typeColumn) return { kind: 'all', types: typesOf(table, tables) };
    return someAt(end, refinement === 'published', table, tables);
  }

  const [column, id] = splitAtEquals(second);
  if (id === undefined) return undefined;
  const { status, variant } = sliceOf(first);
  const ownerTable = tablesAt(owner, tables).find(({ uid }) => !owner.typeColumn || uid.toLowerCase() === variant);
  if (column === owner.column) return ownerTable && { kind: 'row', table: ownerTable, id };

  // Only two-way relations get backlink keys. Keys for all link targets would put all an entry's media in its purge.
  if (link.bidirectional && ownerTable?.role === 'element' && (status === 'published' || !ownerTable.draftAndPublish))
    return {
      kind: 'name',
      type: ownerTable,
      key: surrogate.backlinks(ownerTable.name, table.name, id),
      withDrafts: false,
    };
  return someAt(owner, status === 'published', table, tables);
}

function ofEntries(type: Table, { words, refinement }: Selector): Meaning | undefined {
  const [first = '', second = '', changed] = words;
  if (first === 'odd')
    return { kind: 'name', type, key: surrogate.lookup(type.name, 'odd', second), withDrafts: false };
  if (!second) return undefined;

  const { status, variant } = sliceOf(first);
  if (status === 'draft') return { kind: 'some', types: [type], status };
  const withDrafts = status === '*' && type.draftAndPublish;
  const withKey = (key: string): Meaning => ({ kind: 'name', type, key, withDrafts });
  const isAnyLocale = type.variant !== undefined && variant === '*';
  const [column, value] = splitAtEquals(second);

  // Every populate depends on these columns, and Strapi never updates them in place, so a type-wide key is enough.
  if (changed && ['id', type.variant, type.draftAndPublish && 'published_at'].includes(changed))
    return withKey(surrogate.allEntries(type.name));
  if (column === 'document_id' && value !== undefined && variant === '*')
    return withKey(surrogate.document(type.name, value));
  const isAddress = ADDRESS_VALUE.test(refinement);
  if (changed && !isAddress) return withKey(surrogate.edits(type.name));
  if (isAnyLocale) return { kind: 'some', types: [type], status: withDrafts ? '*' : 'published' };
  if (isAddress) return withKey(surrogate.lookup(type.name, variant, refinement));
  return withKey(
    value === undefined ? surrogate.list(type.name, variant) : surrogate.lookup(type.name, variant, second),
  );
}

function ofSelector(table: Table, selector: Selector, tables: Tables): Meaning | undefined {
  const [first = '', second, third] = selector.words;
  const all: Meaning = { kind: 'all', types: typesOf(table, tables) };
  if (first === 'unknown' || (first === 'odd' && (table.link || second === 'id' || second === 'document_id')))
    return all;
  if (table.link) return ofLinks(table, table.link, selector, tables);
  if (first.startsWith('id=')) return { kind: 'row', table, id: first.slice('id='.length) };
  if (table.role === 'component') return second === 'column' && third === 'id' ? all : undefined;
  return ofEntries(table, selector);
}

/** `undefined` for a tag that is about no table. An unrecognised narrow tag means any change to its table. */
export function meaningOf(tag: string, tables: Tables): Meaning | undefined {
  const name = tableOf(tag);
  if (name === undefined) return undefined;
  const table = tables.named(name);
  if (!table) return { kind: 'some', types: [{ name, draftAndPublish: false }], status: '*' };

  const types = typesOf(table, tables);
  const plain = unrefined(tag);
  const selector = { words: parseNarrowTag(plain)?.selector.split('|') ?? [], refinement: refinementOf(tag) };
  return (
    (types.every(isSetting) ? undefined : ofSelector(table, selector, tables)) ?? { kind: 'some', types, status: '*' }
  );
}
