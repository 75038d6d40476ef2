module.exports = {
  routes: [
    { method: 'GET', path: '/page', handler: 'page.show', config: { auth: false } },
    { method: 'GET', path: '/greeting', handler: 'page.greet', config: { auth: false } },
  ],
};
