import type { Core } from '@strapi/strapi';

import { schemasOf } from '../content/schema/tables';
import type { ActivityItem } from '../contracts';
import { isAll } from '../core/invalidation/invalidation';
import type { Invalidator } from '../core/invalidation/invalidator';
import { callerKindOf, strategyOf } from '../http/callers/caller';
import { currentContextOf } from '../http/current-request';
import type { Context } from '../http/koa';

const ITEMS_KEPT = 200;
const FLAGS_KEPT = 6;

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

/** The latest invalidations that this instance made. Those of writes that changed no element, such as draft saves, are left out. */
export class Activity {
  readonly #items: (Omit<ActivityItem, 'subjects'> & { subjects: readonly { uid: string; documentId?: string }[] })[] =
    [];
  #lastId = 0;

  constructor(
    private readonly strapi: Core.Strapi,
    invalidator: Invalidator,
  ) {
    invalidator.listen(({ invalidation, isConfirmed }) => {
      const { flags, subjects } = invalidation;
      const all = isAll(invalidation);
      if (!all && flags.length === 0 && !subjects) return;

      const ctx = currentContextOf(strapi);
      this.#items.unshift({
        id: (this.#lastId += 1),
        at: Date.now(),
        route: ctx && `${ctx.method} ${ctx.path.slice(0, 200)}`,
        who: ctx && whoOf(ctx),
        subjects: subjects ?? [],
        all,
        flags: flags.slice(0, FLAGS_KEPT),
        moreFlags: Math.max(0, flags.length - FLAGS_KEPT),
        isConfirmed,
      });
      this.#items.length = Math.min(this.#items.length, ITEMS_KEPT);
    });
  }

  /** Newest first. */
  list(): ActivityItem[] {
    const schemas = schemasOf(this.strapi);
    return this.#items.map((item) => ({
      ...item,
      subjects: item.subjects.map(({ uid, documentId }) => ({
        name: schemas.get(uid)?.info.displayName ?? uid,
        documentId,
      })),
    }));
  }
}
