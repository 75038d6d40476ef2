/** Finds the folder and role sources that changed files and users are in, or were in before the transaction. */
import { selectIn } from '../../database/select-in';
import type { Row } from '../../database/session';
import { imagesOf, type RowChange } from '../changes/changes';
import type { Effect } from '../resolve/cascades';
import type { ChangedElements } from '../resolve/elements';
import type { KnownRows } from '../resolve/known-rows';
import type { Table } from '../schema/tables';
import { FILE, FOLDER, ROLE, USER } from '../schema/uids';
import { FolderNames } from './folders';
import { FOLDER_PREFIX, ROLE_PREFIX } from './ids';

export interface Placement {
  readonly effects: readonly Effect[];
  readonly elements: ChangedElements;
  readonly known: KnownRows;
  /** The ids of the sources that have flags. Folders or roles are looked up only if one of their kind is listed. */
  readonly flagged: readonly string[];
}

function changesOf(effects: readonly Effect[], table: Table): RowChange[] {
  return effects.flatMap((effect) => (effect.kind === 'rows' && effect.table === table.name ? effect.rows : []));
}

/** Whether the old value of one of these columns is unknown for some updated or deleted row. */
function hasUnknownPast(effects: readonly Effect[], table: Table, columns: readonly string[]): boolean {
  return changesOf(effects, table).some(
    ({ before }) => before && columns.some((column) => before[column] === undefined),
  );
}

async function folderSources({ effects, elements, known, flagged }: Placement): Promise<string[]> {
  const [files, folders] = [known.tables.of(FILE), known.tables.of(FOLDER)];
  const candidates = flagged.filter((id) => id.startsWith(FOLDER_PREFIX));
  if (!files || !folders || candidates.length === 0) return [];
  if (elements.unknown.has(files) || elements.unknown.has(folders)) return candidates;
  if (hasUnknownPast(effects, files, ['folder_path']) || hasUnknownPast(effects, folders, ['path', 'path_id', 'name']))
    return candidates;

  const paths = [
    ...(elements.rows.get(files) ?? []).map((file) => file.folder_path),
    ...(elements.rows.get(folders) ?? []).map((folder) => folder.path),
  ];
  if (paths.length === 0) return [];

  const changed = changesOf(effects, folders);
  const { rows: current } = await known.session(`select path_id, name from ${folders.sql}`);
  const former = changed.flatMap(({ before }): Row[] => (before ? [before] : [])).reverse();
  // Renaming or moving a folder changes the ids of the sources below it.
  const moved = changed.filter(({ changed: columns }) => columns?.includes('name') || columns?.includes('path'));

  return [new FolderNames(current), new FolderNames([...current, ...former])].flatMap((names) => {
    const roots = moved.flatMap(imagesOf).map((folder) => `${names.sourcesAlong(folder.path).at(-1)}/`);
    const below = candidates.filter((id) => roots.some((root) => id.startsWith(root)));
    return [...new Set(paths)].flatMap((path) => names.sourcesAlong(path)).concat(below);
  });
}

async function roleSources({ effects, elements, known, flagged }: Placement): Promise<string[]> {
  const [users, roles, { roleLink }] = [known.tables.of(USER), known.tables.of(ROLE), known.tables];
  const candidates = flagged.filter((id) => id.startsWith(ROLE_PREFIX));
  if (!users || !roles || !roleLink || candidates.length === 0) return [];
  if (elements.unknown.has(users) || elements.unknown.has(roles) || hasUnknownPast(effects, roles, ['type']))
    return candidates;

  const { owner, target } = roleLink.link;
  const ids = (elements.rows.get(users) ?? []).map(({ id }) => id);
  const current = await selectIn(known.session, `select * from ${roleLink.sql} where ${owner.column}`, ids);
  const links: Row[] = [...current, ...changesOf(effects, roleLink).flatMap(imagesOf)];
  const roleRefs = links.flatMap((link) => known.follow(target, link) ?? []);
  await known.load(roleRefs);

  const rows = [...roleRefs.flatMap((role) => known.versions(role)), ...changesOf(effects, roles).flatMap(imagesOf)];
  return rows.map(({ type }) => ROLE_PREFIX + String(type));
}

export async function placementSources(placement: Placement): Promise<string[]> {
  return [...(await folderSources(placement)), ...(await roleSources(placement))];
}
