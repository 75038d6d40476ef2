/** Looks up the entry titles that one admin may read in the Content Manager, using Strapi's permission services. */
import type { Core } from '@strapi/strapi';

import { schemasOf } from '../content/schema/tables';
import { FILE } from '../content/schema/uids';

const TITLE_LENGTH = 120;
const TITLE_TYPES = ['string', 'text', 'uid', 'email', 'enumeration'];

export interface Wanted {
  readonly uid: string;
  /** The field that identifies the entry: `id`, `documentId`, or another such as a slug. */
  readonly field: string;
  readonly value: string;
  readonly locale?: string;
}

/** Nothing for an entry that is gone, has no title, or that the admin may not read. */
export type TitleOf = (wanted: Wanted) => { documentId: string; title: string } | undefined;

interface PermissionsManager {
  readonly isAllowed: boolean;
  readonly ability: { can(action: string, subject: unknown, field?: string): boolean };
  toSubject(row: object): unknown;
  getQuery(): object | null | undefined;
}

interface ContentTypesService {
  findConfiguration(schema: { uid: string }): Promise<{ settings?: { mainField?: string } }>;
}

type Row = Record<string, unknown>;

const keyOf = ({ uid, field, value, locale }: Wanted): string => JSON.stringify([uid, field, value, locale]);

/** Dependencies hold their values in lower case. */
function isNamedBy(row: Row, { field, value, locale }: Wanted): boolean {
  const equals = (found: unknown, text: string): boolean => String(found).toLowerCase() === text.toLowerCase();
  return equals(row[field], value) && (locale === undefined || equals(row.locale, locale));
}

async function titleFieldOf(strapi: Core.Strapi, uid: string): Promise<string | undefined> {
  if (uid === FILE) return 'name';
  const service = strapi.plugin('content-manager').service<ContentTypesService>('content-types');
  const field = (await service.findConfiguration({ uid })).settings?.mainField ?? '';
  const type = schemasOf(strapi).get(uid)?.attributes[field]?.type ?? '';
  return TITLE_TYPES.includes(type) ? field : undefined;
}

/** The last edited row comes first, so it supplies the title among a document's locales and versions. */
function rowsFor(strapi: Core.Strapi, uid: string, wanted: Wanted[], permitted: object): Promise<Row[]> {
  const named = [...new Set(wanted.map(({ field }) => field))].map((field) => ({
    [field]: { $in: wanted.filter((one) => one.field === field).map(({ value }) => value) },
  }));
  return strapi.db.query(uid).findMany({
    where: { $and: [{ $or: named }, permitted] },
    // Strapi's built-in permission conditions check the entry's creator and the creator's roles.
    populate: { createdBy: { select: ['id'], populate: { roles: { select: ['id'] } } } },
    orderBy: { updatedAt: 'desc' },
  }) as Promise<Row[]>;
}

/** `ability` is the admin's `ctx.state.userAbility`. */
export async function lookUpTitles(strapi: Core.Strapi, ability: unknown, wanted: readonly Wanted[]): Promise<TitleOf> {
  const permissions = strapi.service('admin::permission') as {
    createPermissionsManager(options: object): PermissionsManager;
  };
  const distinct = [...new Map(wanted.map((one) => [keyOf(one), one])).values()];
  const titles = new Map<string, ReturnType<TitleOf>>();

  for (const uid of new Set(distinct.map((one) => one.uid))) {
    const action = uid === FILE ? 'plugin::upload.read' : 'plugin::content-manager.explorer.read';
    const manager = permissions.createPermissionsManager({ ability, action, model: uid });
    const titleField = uid in strapi.contentTypes && manager.isAllowed ? await titleFieldOf(strapi, uid) : undefined;
    if (!titleField) continue;

    const mayRead = (row: Row, field: string): boolean =>
      field === 'id' || field === 'documentId' || manager.ability.can(action, manager.toSubject(row), field);
    const ofType = distinct.filter((one) => one.uid === uid);
    const rows = await rowsFor(strapi, uid, ofType, manager.getQuery() ?? {});
    for (const one of ofType) {
      const row = rows.find(
        (found) => isNamedBy(found, one) && mayRead(found, one.field) && mayRead(found, titleField),
      );
      const title = row?.[titleField];
      if (row && title && typeof title === 'string')
        titles.set(keyOf(one), { documentId: String(row.documentId), title: title.slice(0, TITLE_LENGTH) });
    }
  }
  return (one) => titles.get(keyOf(one));
}
