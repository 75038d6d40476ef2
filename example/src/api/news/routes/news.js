module.exports = {
  routes: [{ method: 'GET', path: '/news', handler: 'news.headlines', config: { auth: false } }],
};
