/** Work for the edge that must outlive the process, in a table of the plugin's own. */
import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import { OUTBOX } from '../content/schema/uids';
import { EVERYTHING } from '../core/tags/tags';
import type { OwnConnection } from '../database/own/connection';
import { NO_OUTCOME, type Outcome } from '../database/session';
import { hooksOf } from '../host/hook';
import { dialectOf, tableSqlOf } from '../host/knex/facts';
import { outboxModelHook } from '../host/strapi/metadata';

const TABLE = 'cache_flag_outbox';
const FORMAT_VERSION = 1;
const LIMIT_MS = 10_000;

/** Purger name → tags. */
const PendingTags = z.array(z.tuple([z.string(), z.array(z.string())]));

const Item = z.discriminatedUnion('kind', [
  /** One row for each instance that has pending work. The instance increments `beat` as its heartbeat. */
  z.object({
    kind: z.literal('instance'),
    beat: z.number(),
    stopped: z.boolean(),
    pending: PendingTags,
    /** Never read here. Earlier builds take a row without it for one of release 0.1, and purge everything. */
    hasNames: z.boolean().optional(),
  }),
  z.object({
    kind: z.literal('failure'),
    purger: z.string(),
    tags: z.array(z.string()),
    error: z.string(),
    at: z.number(),
  }),
  z.object({ kind: z.literal('deferred'), tags: z.array(z.string()), names: z.array(z.string()).optional() }),
]);

export type Item = z.infer<typeof Item>;
export type ItemOf<Kind> = Extract<Item, { kind: Kind }>;
export type Saved<Kind> = ItemOf<Kind> & { readonly id: number };

/** Call during `register`. The model is no content type, so transfers and config sync leave it alone. */
export function addOutboxModel(strapi: Core.Strapi): void {
  hooksOf(strapi).install(outboxModelHook, {
    uid: OUTBOX,
    tableName: TABLE,
    singularName: 'cache-flag-outbox',
    attributes: {
      id: { type: 'increments' },
      kind: { type: 'string' },
      version: { type: 'integer' },
      data: { type: 'text' },
    },
  });
}

function parse(data: string): Item | undefined {
  try {
    return Item.parse(JSON.parse(data));
  } catch {
    return undefined;
  }
}

export class Outbox {
  constructor(
    private readonly strapi: Core.Strapi,
    private readonly connection: OwnConnection,
    private readonly purgers: readonly string[],
  ) {}

  async add(item: Item): Promise<number> {
    const returning = dialectOf(this.strapi) === 'postgres' ? 'returning id' : '';
    const sql = `insert into ${this.#table} (kind, version, data) values (?, ${FORMAT_VERSION}, ?) ${returning}`;
    const { rows, insertId } = await this.#write(sql, item.kind, JSON.stringify(item));
    return Number(rows[0]?.id ?? insertId);
  }

  /** False if the row is gone. */
  async replace(id: number, item: Item): Promise<boolean> {
    return Boolean(
      (await this.#write(`update ${this.#table} set data = ? where id = ?`, JSON.stringify(item), id)).affected,
    );
  }

  /** False if another instance removed the row first. */
  async remove(id: number): Promise<boolean> {
    return Boolean((await this.#write(`delete from ${this.#table} where id = ?`, id)).affected);
  }

  /** Rows of a later format are left for the release that wrote them. */
  async list<Kind extends Item['kind']>(kind: Kind): Promise<Saved<Kind>[]> {
    const sql = `select id, data from ${this.#table} where kind = ? and version = ${FORMAT_VERSION} order by id`;
    const { rows } = await this.connection.read({ sql, bindings: [kind] }, LIMIT_MS);
    return rows.map(({ id, data }) => {
      const item = parse(String(data));
      return { ...(item?.kind === kind ? item : this.#damaged(kind)), id: Number(id) } as Saved<Kind>;
    });
  }

  /** The tags of a damaged row are unknown, so the row is read as a purge of everything. */
  #damaged(kind: Item['kind']): Item {
    const tags = [EVERYTHING];
    if (kind === 'instance') return { kind, beat: 0, stopped: true, pending: this.purgers.map((name) => [name, tags]) };
    return kind === 'deferred' ? { kind, tags } : { kind, purger: '*', tags, error: 'The record is damaged.', at: 0 };
  }

  async #write(sql: string, ...bindings: unknown[]): Promise<Outcome> {
    return (await this.connection.write([[{ sql, bindings }]], LIMIT_MS))[0] ?? NO_OUTCOME;
  }

  get #table(): string {
    return tableSqlOf(this.strapi, TABLE);
  }
}
