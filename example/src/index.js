const { seed } = require('./seed');

module.exports = {
  async bootstrap({ strapi }) {
    const store = strapi.store({ type: 'example', name: 'seed' });
    if (await store.get({ key: 'done' })) return;

    await seed(strapi);
    await store.set({ key: 'done', value: true });
  },
};
