/** Looks up the titles of entries for one admin, by the Content Manager's rules. It relies on Strapi's permission services. */
import type { Core } from '@strapi/strapi';

import { schemasOf } from '../content/schema/tables';
import { FILE } from '../content/schema/uids';

const TITLE_LENGTH = 120;
const TITLE_TYPES = ['string', 'text', 'uid', 'email', 'enumeration'];
const IDS_PER_QUERY = 400;

export interface Wanted {
  readonly uid: string;
  readonly column: 'id' | 'documentId';
  readonly value: string;
}

/** Nothing for an entry that is gone, has no title, or that the admin may not read. */
export type TitleOf = (wanted: Wanted) => { documentId: string; title: string } | undefined;

interface PermissionsManager {
  readonly isAllowed: boolean;
  readonly ability: { can(action: string, subject: unknown, field?: string): boolean };
  toSubject(row: object): unknown;
  getQuery(): object | null | undefined;
}

type Row = Record<string, unknown>;

const keyOf = ({ uid, column, value }: Wanted): string => `${uid} ${column} ${value.toLowerCase()}`;

async function titleFieldOf(strapi: Core.Strapi, uid: string): Promise<string | undefined> {
  if (uid === FILE) return 'name';
  const service = strapi.plugin('content-manager').service('content-types') as {
    findConfiguration(schema: { uid: string }): Promise<{ settings?: { mainField?: string } }>;
  };
  const field = (await service.findConfiguration({ uid })).settings?.mainField ?? '';
  const type = schemasOf(strapi).get(uid)?.attributes[field]?.type ?? '';
  return TITLE_TYPES.includes(type) ? field : undefined;
}

async function readableRows(strapi: Core.Strapi, ability: unknown, uid: string, wanted: Wanted[]): Promise<Row[]> {
  const action = uid === FILE ? 'plugin::upload.read' : 'plugin::content-manager.explorer.read';
  const permissions = strapi.service('admin::permission') as {
    createPermissionsManager(options: object): PermissionsManager;
  };
  const manager = permissions.createPermissionsManager({ ability, action, model: uid });
  const field = manager.isAllowed ? await titleFieldOf(strapi, uid) : undefined;
  if (!field) return [];

  const rows: Row[] = [];
  for (let start = 0; start < wanted.length; start += IDS_PER_QUERY) {
    const some = wanted.slice(start, start + IDS_PER_QUERY);
    const named = (['id', 'documentId'] as const).map((column) => ({
      [column]: { $in: some.filter((one) => one.column === column).map(({ value }) => value) },
    }));
    const found = (await strapi.db.query(uid).findMany({
      where: { $and: [{ $or: named }, manager.getQuery() ?? {}] },
      // Strapi's own conditions ask who made the entry, and with which roles.
      populate: { createdBy: { select: ['id'], populate: { roles: { select: ['id'] } } } },
      orderBy: 'updatedAt',
    })) as Row[];
    rows.push(...found.filter((row) => manager.ability.can(action, manager.toSubject(row), field)));
  }
  return rows.map((row) => ({ id: row.id, documentId: row.documentId, title: row[field] }));
}

/** `ability` is the admin's `ctx.state.userAbility`. Of a document's locales and versions, the last edited one counts. */
export async function lookUpTitles(strapi: Core.Strapi, ability: unknown, wanted: readonly Wanted[]): Promise<TitleOf> {
  const distinct = [...new Map(wanted.map((one) => [keyOf(one), one])).values()];
  const titles = new Map<string, ReturnType<TitleOf>>();

  for (const uid of new Set(distinct.map((one) => one.uid))) {
    if (!(uid in strapi.contentTypes)) continue;
    const ofType = distinct.filter((one) => one.uid === uid);
    for (const row of await readableRows(strapi, ability, uid, ofType)) {
      if (typeof row.title !== 'string' || row.title === '') continue;
      const found = { documentId: String(row.documentId), title: row.title.slice(0, TITLE_LENGTH) };
      for (const column of ['id', 'documentId'] as const)
        titles.set(keyOf({ uid, column, value: String(row[column]) }), found);
    }
  }
  return (one) => titles.get(keyOf(one));
}
