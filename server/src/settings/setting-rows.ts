/**
 * Settings in Strapi's core store, one row each, so that admins who change different settings do not overwrite each
 * other.
 */
import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import { CORE_STORE, CORE_STORE_TABLE } from '../content/schema/uids';
import { SETTING_NAMES, type SettingName, type SettingValue } from '../contracts';
import { selectIn } from '../database/select-in';
import type { Session } from '../database/session';
import { tableSqlOf } from '../host/knex/facts';

const KEY_PREFIX = 'plugin_cache-flag_setting_';
const FORMAT_VERSION = 1;

const Stored = z.object({ version: z.literal(FORMAT_VERSION), value: z.union([z.boolean(), z.string()]) });

function valueIn(json: unknown): SettingValue | undefined {
  try {
    return Stored.parse(JSON.parse(String(json))).value;
  } catch {
    return undefined;
  }
}

/** The value is `undefined` for a row that is damaged, or of a later format. Of duplicates, the newest counts. */
export async function readSettingRows(
  strapi: Core.Strapi,
  session: Session,
): Promise<Map<SettingName, SettingValue | undefined>> {
  const table = tableSqlOf(strapi, CORE_STORE_TABLE);
  const keys = SETTING_NAMES.map((name) => KEY_PREFIX + name);
  const rows = await selectIn(session, `select s.key, s.value from ${table} s where s.key`, keys, 'order by s.id');

  return new Map(
    SETTING_NAMES.flatMap((name) => {
      const row = rows.findLast(({ key }) => key === KEY_PREFIX + name);
      return row ? [[name, valueIn(row.value)]] : [];
    }),
  );
}

export async function writeSettingRow(strapi: Core.Strapi, name: SettingName, value: SettingValue): Promise<void> {
  const key = KEY_PREFIX + name;
  const rows = strapi.db.query(CORE_STORE);
  const data = { value: JSON.stringify({ version: FORMAT_VERSION, value }), type: 'object' };
  const { count } = await rows.updateMany({ where: { key }, data });
  if (count === 0) await rows.create({ data: { key, ...data } });
}
