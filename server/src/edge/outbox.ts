/** Work for the edge that must outlive the process, in a table of the plugin's own. */
import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import { OUTBOX } from '../content/schema/uids';
import { EVERYTHING } from '../core/tags/tags';
import { tableSqlOf } from '../database/connections';
import type { Session } from '../database/session';

const TABLE = 'cache_flag_outbox';
const FORMAT_VERSION = 1;

/** Purger name → tags. */
const PendingTags = z.array(z.tuple([z.string(), z.array(z.string())]));

const Item = z.discriminatedUnion('kind', [
  /** One for each instance that has work. `beat` rises while it lives. With `intentOf`, a write left it for that instance. */
  z.object({
    kind: z.literal('instance'),
    beat: z.number(),
    stopped: z.boolean(),
    pending: PendingTags,
    intentOf: z.string().optional(),
    /** Absent where the instance tags by rows and columns. */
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
  /** Says that a release which names entries has run. Earlier ones pass over it. */
  z.object({ kind: z.literal('upgrade'), mixedUntil: z.number().optional() }),
]);

export type Item = z.infer<typeof Item>;
export type ItemOf<Kind> = Extract<Item, { kind: Kind }>;
export type Saved<Kind> = ItemOf<Kind> & { readonly id: number };

/** Call during `register`. The model is no content type, so transfers and config sync leave it alone. */
export function addOutboxModel(strapi: Core.Strapi): void {
  strapi.get<{ add(model: object): void }>('models').add({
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

const rowOf = (item: Item): object => ({ kind: item.kind, version: FORMAT_VERSION, data: JSON.stringify(item) });

export class Outbox {
  /** Whether this start made the table, so that no earlier release has had purgers here. */
  isNew = false;

  /** Call during `register`. */
  constructor(
    private readonly strapi: Core.Strapi,
    private readonly purgers: readonly string[],
  ) {
    const beforeSync = strapi.hook('strapi::content-types.beforeSync') as { register(run: () => Promise<void>): void };
    beforeSync.register(async () => {
      this.isNew = !(await strapi.db.getSchemaConnection().hasTable(TABLE));
    });
  }

  async add(item: Item): Promise<number> {
    return ((await this.#table.create({ data: rowOf(item), select: ['id'] })) as { id: number }).id;
  }

  /** In the transaction that `session` has open. */
  async addIn(session: Session, item: Item): Promise<void> {
    const sql = `insert into ${tableSqlOf(this.strapi, TABLE)} (kind, version, data) values (?, ?, ?)`;
    await session(sql, [item.kind, FORMAT_VERSION, JSON.stringify(item)]);
  }

  /** False if the row is gone. */
  async replace(id: number, item: Item): Promise<boolean> {
    return (await this.#table.updateMany({ where: { id }, data: rowOf(item) })).count > 0;
  }

  /** False if another instance removed it first. */
  async remove(id: number): Promise<boolean> {
    return (await this.#table.deleteMany({ where: { id } })).count > 0;
  }

  /** Rows of a later format are left for the release that wrote them. */
  async list<Kind extends Item['kind']>(kind: Kind): Promise<Saved<Kind>[]> {
    const rows = (await this.#table.findMany({ where: { kind, version: FORMAT_VERSION }, orderBy: 'id' })) as {
      id: number;
      data: string;
    }[];
    return rows.map(({ id, data }) => {
      const item = parse(data);
      return { ...(item?.kind === kind ? item : this.#damaged(kind)), id } as Saved<Kind>;
    });
  }

  /** What a damaged row held is not known, so it stands for everything. */
  #damaged(kind: Item['kind']): Item {
    const tags = [EVERYTHING];
    if (kind === 'instance') return { kind, beat: 0, stopped: true, pending: this.purgers.map((name) => [name, tags]) };
    if (kind === 'upgrade') return { kind, mixedUntil: 0 };
    return kind === 'deferred' ? { kind, tags } : { kind, purger: '*', tags, error: 'The record is damaged.', at: 0 };
  }

  get #table(): ReturnType<Core.Strapi['db']['query']> {
    return this.strapi.db.query(OUTBOX);
  }
}
