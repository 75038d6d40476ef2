import type { Core } from '@strapi/strapi';

export default {
  async bootstrap({ strapi }: { strapi: Core.Strapi }) {
    const articles = strapi.documents('api::article.article');
    if (await articles.findFirst()) return;

    await articles.create({ data: { title: 'First', slug: 'first' }, status: 'published' });
    const role = await strapi.db.query('plugin::users-permissions.role').findOne({ where: { type: 'public' } });
    for (const name of ['find', 'findOne']) {
      const data = { action: `api::article.article.${name}`, role: role.id };
      await strapi.db.query('plugin::users-permissions.permission').create({ data });
    }
  },
};
