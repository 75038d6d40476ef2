/**
 * Source flags in Strapi's core store, one row for each flag of each source. Adding is an insert and removing is a
 * delete, so two admins never overwrite each other, and a duplicate row is harmless.
 */
import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import { digest } from '../../core/support/digest';
import type { Row, Session } from '../../database/session';
import type { Table } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';

export type FlagsBySource = ReadonlyMap<string, readonly string[]>;

const STORE = { type: 'plugin', name: 'cache-flag' };
const KEY_PREFIX = 'plugin_cache-flag_source_';
const FORMAT_VERSION = 1;

const Assignment = z.object({ version: z.literal(FORMAT_VERSION), source: z.string(), flag: z.string() });

/** The suffix of a row's key. In hex, because the key column may ignore case. */
const keySuffixOf = (source: string, flag: string): string =>
  Buffer.from(digest(JSON.stringify([source, flag])), 'base64url').toString('hex', 0, 16);

function parse(value: unknown): z.infer<typeof Assignment> | undefined {
  try {
    return Assignment.parse(JSON.parse(String(value)));
  } catch {
    return undefined;
  }
}

/** Adds the rows' flags to `start`. A row that is damaged, or of a later format, is skipped. */
function group(rows: readonly Row[], start: FlagsBySource = new Map()): FlagsBySource {
  const flags = new Map(start);
  for (const { source, flag } of rows.flatMap(({ value }) => parse(value) ?? [])) {
    flags.set(source, [...new Set([...(flags.get(source) ?? []), flag])]);
  }
  return flags;
}

export class SourceFlags {
  constructor(
    private readonly strapi: Core.Strapi,
    readonly configured: FlagsBySource,
  ) {}

  /** The flags that were set in the admin panel or through the service. */
  async stored(): Promise<FlagsBySource> {
    return group(await this.#rows());
  }

  /** Stored and configured flags. They are read anew for every write, so a change needs no signal between instances. */
  async effective(): Promise<FlagsBySource> {
    return group(await this.#rows(), this.configured);
  }

  /** Like `effective`, but read on one of the plugin's own connections. */
  async effectiveOn(session: Session, coreStore: Table): Promise<FlagsBySource> {
    const sql = `select s.value from ${coreStore.sql} s where s.key like ? order by s.id`;
    return group((await session(sql, [`${KEY_PREFIX}%`])).rows, this.configured);
  }

  async change(source: string, add: readonly string[], remove: readonly string[]): Promise<void> {
    for (const flag of add) {
      const value = { version: FORMAT_VERSION, source, flag };
      await this.strapi.store.set({ ...STORE, key: `source_${keySuffixOf(source, flag)}`, value });
    }
    if (remove.length === 0) return;

    // By content, not by key, so that duplicates and rows written by hand go too.
    const ids = (await this.#rows()).flatMap(({ id, value }) => {
      const assignment = parse(value);
      return assignment?.source === source && remove.includes(assignment.flag) ? [id] : [];
    });
    await this.strapi.db.query(CORE_STORE).deleteMany({ where: { id: { $in: ids } } });
  }

  async #rows(): Promise<Row[]> {
    const where = { key: { $startsWith: KEY_PREFIX } };
    return (await this.strapi.db
      .query(CORE_STORE)
      .findMany({ select: ['id', 'value'], where, orderBy: 'id' })) as Row[];
  }
}
