// Compiled by `tsc`, never run: a route's `cacheFlag` must pass Strapi's own route types, and leave their checks on.
import { type Core, factories } from '@strapi/strapi';

import { cacheFlag } from '../../server/src/public';

const shared = cacheFlag({ flags: ['news'], for: '1 hour', shareable: true });

export const core = factories.createCoreRouter('api::article.article', {
  config: {
    find: shared,
    findOne: { middlewares: ['global::count'], policies: ['global::is-open'], ...cacheFlag(false) },
    // @ts-expect-error A misspelt rule is caught.
    create: cacheFlag({ flag: 'news' }),
    // @ts-expect-error So is a misspelt key of Strapi's.
    update: { ...shared, middleware: [] },
  },
});

export const custom: Core.RouterConfig = {
  type: 'content-api',
  routes: [
    { method: 'GET', path: '/a', handler: 'article.a', config: shared },
    {
      method: 'GET',
      path: '/b',
      handler: 'article.b',
      config: { ...cacheFlag(true), auth: false, policies: ['open'] },
    },
  ],
};
