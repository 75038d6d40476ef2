import { factories } from '@strapi/strapi';
import { getCache } from 'strapi-plugin-cache-flag';

export default factories.createCoreController('api::article.article', ({ strapi }) => ({
  headline: () =>
    getCache(strapi).fragment({ key: 'headline', flags: 'news' }, async () => {
      const article = await strapi.documents('api::article.article').findFirst({ status: 'published' });
      return { label: 'Latest', title: article?.title };
    }),
}));
