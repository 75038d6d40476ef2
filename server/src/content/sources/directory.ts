import type { Core } from '@strapi/strapi';

import type { SourceGroup } from '../../contracts';
import type { Row } from '../../database/session';
import { isElementType, schemasOf } from '../schema/tables';
import { FILE, FOLDER, ROLE, USER } from '../schema/uids';
import { FolderNames } from './folders';
import { ELEMENT_KINDS, elementKindOf, FOLDER_PREFIX, ROLE_PREFIX } from './ids';

export interface KnownSource {
  readonly id: string;
  readonly group: SourceGroup;
  readonly name: string;
  /** The content types of the source's elements. */
  readonly uids: readonly string[];
}

const KIND_NAMES = { entry: 'All entries', asset: 'All media files', user: 'All users' };

async function rowsOf(strapi: Core.Strapi, uid: string, select: string[]): Promise<Row[]> {
  return uid in strapi.contentTypes ? ((await strapi.db.query(uid).findMany({ select })) as Row[]) : [];
}

/** Every source that flags can be assigned to: content types, media folders, roles and kinds of element. */
export async function listKnownSources(strapi: Core.Strapi): Promise<KnownSource[]> {
  const schemas = [...schemasOf(strapi).values()].filter(isElementType);
  const folders = await rowsOf(strapi, FOLDER, ['pathId', 'name', 'path']);
  const roles = await rowsOf(strapi, ROLE, ['name', 'type']);
  const folderNames = new FolderNames(folders.map(({ pathId, name }) => ({ path_id: pathId, name })));
  const byName = (sources: KnownSource[]): KnownSource[] => sources.sort((a, b) => a.name.localeCompare(b.name));

  const types = schemas.map((schema): KnownSource => {
    const visible = schema.kind === 'singleType' ? 'singleTypes' : 'collectionTypes';
    const group = elementKindOf(schema) === 'entry' ? visible : 'internalTypes';
    return { id: schema.uid, group, name: schema.info.displayName ?? schema.uid, uids: [schema.uid] };
  });
  const folderIds = new Set(folders.flatMap(({ path }) => folderNames.sourcesAlong(path).slice(-1)));

  return [
    ...byName(types),
    ...byName(
      [...folderIds].map((id) => ({ id, group: 'folders', name: id.slice(FOLDER_PREFIX.length), uids: [FILE] })),
    ),
    ...byName(
      roles.map(({ name, type }) => ({
        id: ROLE_PREFIX + String(type),
        group: 'roles',
        name: String(name),
        uids: [USER],
      })),
    ),
    ...ELEMENT_KINDS.map((kind): KnownSource => {
      const uids = schemas.filter((schema) => elementKindOf(schema) === kind).map(({ uid }) => uid);
      return { id: `type:${kind}`, group: 'elementTypes', name: KIND_NAMES[kind], uids };
    }),
  ];
}
