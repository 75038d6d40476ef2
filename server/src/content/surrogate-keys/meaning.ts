/** What a dependency is about, in the edge's terms. Readers and writers both go by it, which is why their names meet. */
import { parseNarrowTag, refinementOf, tableOf, unrefined } from '../../core/tags/tags';
import type { Status } from '../dependencies/narrow-tags';
import type { RowRef } from '../resolve/known-rows';
import type { Link, LinkEnd, Table, Tables } from '../schema/tables';
import { CORE_STORE, LOCALE, PERMISSION, ROLE } from '../schema/uids';
import * as surrogate from './keys';

/** A table whose rows belong to nothing else. One that Strapi does not know has only a name. */
export type Type = Pick<Table, 'name' | 'draftAndPublish'>;

export type Meaning =
  /** This row, which is an entry or belongs to one. */
  | ({ readonly kind: 'row' } & RowRef)
  /** A name that is about published entries. With `withDrafts`, drafts of the type count too. */
  | { readonly kind: 'name'; readonly type: Type; readonly name: string; readonly withDrafts: boolean }
  /** Some entry with this status, of one of these types. */
  | { readonly kind: 'some'; readonly types: readonly Type[]; readonly status: Status }
  /** Rows that are not known, so every entry of these types. */
  | { readonly kind: 'all'; readonly types: readonly Type[] };

/** Front ends look pages up by these. Each costs a tag in every purge, so a filter by another column counts as a list. */
const ADDRESS_VALUE = /^(?:is|odd)\|(?:path|full_path|url|route|handle)(?:\||$)/;

/** Every response reads many rows of these, and they seldom change. So each type has a single name. */
export const isSetting = ({ uid, role }: Table): boolean =>
  [PERMISSION, ROLE, LOCALE].includes(uid) || (role === 'other' && uid !== CORE_STORE);

const tablesAt = ({ uids }: LinkEnd, tables: Tables): Table[] => [...uids].flatMap((uid) => tables.of(uid) ?? []);

const knownTypes = new WeakMap<Table, readonly Table[]>();

/** The types that a row of this table can belong to. A link belongs to its field's owner, a component to its holder. */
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

/** For a write to a row at this end. Whether a component is in a draft is not known from its link. */
function someAt(end: LinkEnd, isPublished: boolean, links: Table, tables: Tables): Meaning {
  const at = tablesAt(end, tables);
  const types = [...new Set((at.length > 0 ? at : [links]).flatMap((table) => typesOf(table, tables)))];
  const status = isPublished && at.every(({ role }) => role !== 'component') ? 'published' : '*';
  return { kind: 'some', types, status };
}

interface Selector {
  /** Its `|`-separated words, without the refinement. */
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
    // No foreign key can point to several types, so Strapi's own tables never fire this.
    if (end.typeColumn) return { kind: 'all', types: typesOf(table, tables) };
    return someAt(end, refinement === 'published', table, tables);
  }

  const [column, id] = splitAtEquals(second);
  if (id === undefined) return undefined;
  const { status, variant } = sliceOf(first);
  const holder = tablesAt(owner, tables).find(({ uid }) => !owner.typeColumn || uid.toLowerCase() === variant);
  if (column === owner.column) return holder && { kind: 'row', table: holder, id };

  // A name for each end of every link would put all of an entry's media into its purge.
  if (link.bidirectional && holder?.role === 'element' && (status === 'published' || !holder.draftAndPublish))
    return { kind: 'name', type: holder, name: surrogate.backlinks(holder.name, table.name, id), withDrafts: false };
  return someAt(owner, status === 'published', table, tables);
}

function ofEntries(type: Table, { words, refinement }: Selector): Meaning | undefined {
  const [first = '', second = '', changed] = words;
  if (first === 'odd')
    return { kind: 'name', type, name: surrogate.lookup(type.name, 'odd', second), withDrafts: false };
  if (!second) return undefined;

  const { status, variant } = sliceOf(first);
  if (status === 'draft') return { kind: 'some', types: [type], status };
  const withDrafts = status === '*' && type.draftAndPublish;
  const named = (name: string): Meaning => ({ kind: 'name', type, name, withDrafts });
  const isAnyLocale = type.variant !== undefined && variant === '*';
  const [column, value] = splitAtEquals(second);

  // Every populate depends on these, and Strapi never changes them in place.
  if (changed && ['id', type.variant, type.draftAndPublish && 'published_at'].includes(changed))
    return named(surrogate.allEntries(type.name));
  if (column === 'document_id' && value !== undefined && variant === '*')
    return named(surrogate.document(type.name, value));
  const isAddress = ADDRESS_VALUE.test(refinement);
  if (changed && !isAddress) return named(surrogate.edits(type.name));
  if (isAnyLocale) return { kind: 'some', types: [type], status: withDrafts ? '*' : 'published' };
  if (isAddress) return named(surrogate.lookup(type.name, variant, refinement));
  return named(value === undefined ? surrogate.list(type.name, variant) : surrogate.lookup(type.name, variant, second));
}

function ofSelector(table: Table, part: Selector, tables: Tables): Meaning | undefined {
  const [first = '', second, third] = part.words;
  const all: Meaning = { kind: 'all', types: typesOf(table, tables) };
  if (first === 'unknown' || (first === 'odd' && (table.link || second === 'id' || second === 'document_id')))
    return all;
  if (table.link) return ofLinks(table, table.link, part, tables);
  if (first.startsWith('id=')) return { kind: 'row', table, id: first.slice('id='.length) };
  if (table.role === 'component') return second === 'column' && third === 'id' ? all : undefined;
  return ofEntries(table, part);
}

/** `undefined` for a tag that is about no table. A part that is not understood means any change to its table. */
export function meaningOf(tag: string, tables: Tables): Meaning | undefined {
  const name = tableOf(tag);
  if (name === undefined) return undefined;
  const table = tables.named(name);
  if (!table) return { kind: 'some', types: [{ name, draftAndPublish: false }], status: '*' };

  const types = typesOf(table, tables);
  const plain = unrefined(tag);
  const part = { words: parseNarrowTag(plain)?.selector.split('|') ?? [], refinement: refinementOf(tag) };
  return (types.every(isSetting) ? undefined : ofSelector(table, part, tables)) ?? { kind: 'some', types, status: '*' };
}
