import { factories } from '@strapi/strapi';
import { cacheFlag } from 'strapi-plugin-cache-flag';

export default factories.createCoreRouter('api::article.article', {
  config: {
    find: cacheFlag({ for: '1 hour' }),
    findOne: { middlewares: ['global::count'], ...cacheFlag(true) },
  },
});
