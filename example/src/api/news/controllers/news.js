module.exports = ({ strapi }) => ({
  /** `computedAt` stays the same for as long as the fragment is cached. */
  headlines() {
    const cache = strapi.plugin('cache-flag').service('cache');

    return cache.fragment({ key: 'headlines', flags: 'news', for: '3 weeks' }, async () => {
      const articles = await strapi
        .documents('api::article.article')
        .findMany({ status: 'published', sort: 'title', fields: ['title'] });
      return { computedAt: new Date(), headlines: articles.map(({ title }) => title) };
    });
  },
});
