/**
 * Tells whether the app has left a core action as Strapi made it. It relies on how Strapi's factories build their
 * objects.
 */
import type { Core } from '@strapi/strapi';

import { isRecord } from '../../core/support/guards';
import { defineHook, verify } from '../hook';
import { requireFromApp } from '../platform';

type Factory = (uid: string, overrides?: object) => (context: { strapi: Core.Strapi }) => unknown;

const UNUSED_BY_READS = ['create', 'update', 'delete', 'createOrUpdate', 'find', 'findOne'];

/** Strapi's factories make their base object the prototype of the app's, and copy the methods that the app omits. */
function isInherited(object: unknown, method: string): boolean {
  const base: unknown = isRecord(object) ? Object.getPrototypeOf(object) : undefined;
  if (!isRecord(object) || !isRecord(base) || typeof base[method] !== 'function') return false;
  const isUnused = (name: string): boolean => !(name in base) || (name !== method && UNUSED_BY_READS.includes(name));
  return Object.keys(object).every((name) => isUnused(name) || object[name] === base[name]);
}

export const stockActionsHook = defineHook({
  name: 'stock-actions',
  feature: 'stockActions',
  install: ({ strapi }) => ({
    /** `action` is `find` or `findOne`. An override of a helper, such as `sanitizeOutput`, also makes this false. */
    isStock: (uid: string, action: string): boolean =>
      isInherited(strapi.controller(uid as never), action) && isInherited(strapi.service(uid as never), action),
    prove() {
      const { factories } = requireFromApp(strapi, '@strapi/strapi') as { factories: Record<string, Factory> };
      for (const name of ['createCoreController', 'createCoreService']) {
        const isStock = (overrides?: object) =>
          isInherited(factories[name]?.('admin::role', overrides)({ strapi }), 'find');
        verify(isStock() && !isStock({ find: () => undefined }), "an app's own `find` cannot be told from Strapi's");
      }
    },
  }),
});
