import type { Core } from '@strapi/strapi';

import { type Schema, schemasOf } from '../content/schema/tables';
import { elementKindOf } from '../content/sources/ids';
import type { ActivityItem } from '../contracts';
import { type Invalidation, isAll } from '../core/invalidation/invalidation';
import type { Invalidator } from '../core/invalidation/invalidator';
import { type Context, currentContextOf } from '../host/koa';
import { callerKindOf, strategyOf } from '../http/request/caller';
import { Impact, type Impacts } from './impacts';

const ITEMS_KEPT = 200;
const FLAGS_KEPT = 20;

function whoOf({ state: { auth } }: Context): ActivityItem['who'] {
  if (!auth?.credentials) return undefined;
  const { firstname, lastname, username, name } = auth.credentials;
  const text = (...parts: unknown[]): string =>
    parts
      .filter((part) => typeof part === 'string')
      .join(' ')
      .slice(0, 100);
  if (strategyOf(auth) === 'admin') return { kind: 'admin', name: text(firstname, lastname) };
  if (strategyOf(auth) === 'cache-flag-key') return { kind: 'key', name: '' };
  return callerKindOf(auth) === 'user' ? { kind: 'user', name: text(username) } : { kind: 'token', name: text(name) };
}

export type Subject = NonNullable<Invalidation['subjects']>[number];

export interface LoggedItem extends Omit<ActivityItem, 'instance' | 'subjects' | 'sourceFlags' | 'ended'> {
  subjects: readonly Subject[];
  readonly impact: Impact;
}

/**
 * The latest invalidations that this instance made. Writes that changed no element (an entry, media file or user), such
 * as draft saves, are left out.
 */
export class Activity {
  #items: LoggedItem[] = [];
  #lastId = 0;
  #schemas: Map<string, Schema> | undefined;
  /** Each request's log item into which its further invalidations may be merged. */
  readonly #ofRequest = new WeakMap<Context, LoggedItem>();

  constructor(
    private readonly strapi: Core.Strapi,
    invalidator: Invalidator,
    private readonly impacts: Impacts,
  ) {
    invalidator.listen(({ invalidation, stamped, isConfirmed }) => {
      const { flags, subjects } = invalidation;
      if (isAll(invalidation) || flags.length > 0 || subjects) this.#log(invalidation, stamped, isConfirmed);
    });
  }

  /** Newest first. */
  list(): LoggedItem[] {
    return [...this.#items];
  }

  #log(invalidation: Invalidation, stamped: readonly string[], isConfirmed: boolean): void {
    const { flags, subjects = [] } = invalidation;
    const ctx = currentContextOf(this.strapi);
    const all = isAll(invalidation);
    const isHousekeeping = !all && subjects.length > 0 && subjects.every(({ uid }) => this.#isInternal(uid));
    const earlier = all || isHousekeeping ? this.#toFoldInto(ctx, all) : undefined;
    const types = new Set([...(earlier?.subjects ?? []), ...subjects].map(({ uid }) => uid));

    const item: LoggedItem = {
      id: earlier?.id ?? (this.#lastId += 1),
      at: Date.now(),
      route: ctx && `${ctx.method} ${ctx.path.slice(0, 200)}`,
      who: ctx && whoOf(ctx),
      subjects: isHousekeeping ? [...types].map((uid) => ({ uid })) : subjects,
      isHousekeeping,
      times: (earlier?.times ?? 0) + 1,
      all,
      flags: flags.slice(0, FLAGS_KEPT),
      moreFlags: Math.max(0, flags.length - FLAGS_KEPT),
      isConfirmed: isConfirmed && earlier?.isConfirmed !== false,
      impact: earlier?.impact ?? new Impact(),
    };
    if (ctx && (all || isHousekeeping)) this.#ofRequest.set(ctx, item);
    this.impacts.note(item.impact, stamped);
    this.#items = [item, ...this.#items.filter(({ id }) => id !== item.id)];
    for (const { impact } of this.#items.splice(ITEMS_KEPT)) this.impacts.forget(impact);
  }

  /**
   * The item to merge an invalidation into. Housekeeping (writes to types that editors do not see) shares one item per
   * request, and one for all work outside requests. A request's invalidations of everything also share one item.
   */
  #toFoldInto(ctx: Context | undefined, all: boolean): LoggedItem | undefined {
    if (!ctx) return all ? undefined : this.#items.find(({ isHousekeeping, route }) => isHousekeeping && !route);
    const earlier = this.#ofRequest.get(ctx);
    return earlier?.all === all ? earlier : undefined;
  }

  #isInternal(uid: string): boolean {
    const schema = (this.#schemas ??= schemasOf(this.strapi)).get(uid);
    return schema !== undefined && elementKindOf(schema) === undefined;
  }
}
