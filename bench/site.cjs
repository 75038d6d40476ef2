// What makes the benchmark's app a realistic one: a full page, the queries that fetch it, and middlewares of its own.
const ARTICLE = 'api::article.article';

const POPULATE = {
  cover: true,
  author: { populate: ['avatar'] },
  seo: { populate: ['image'] },
  localizations: { fields: ['title', 'slug', 'locale'] },
  blocks: { on: { 'blocks.quote': true, 'blocks.teaser': { populate: ['category', 'links'] } } },
};

const PAGE_QUERY = `query Page($slug: String) {
  articles(filters: { slug: { eq: $slug } }) {
    title body cover { url alternativeText formats } author { name avatar { url } }
    seo { description image { url formats } } localizations { title slug locale }
    blocks {
      ... on ComponentBlocksQuote { text }
      ... on ComponentBlocksTeaser { heading category { name slug } links { label url } }
    }
  }
}`;

/** Publishes a page with a dynamic zone of ten components, in two locales. */
async function createPage(strapi, { author, category, cover }) {
  const links = ['One', 'Two', 'Three'].map((label) => ({ label, url: `/${label}` }));
  const blocks = Array.from({ length: 10 }, (_, index) =>
    index % 2
      ? { __component: 'blocks.quote', text: 'Look up, and keep looking. '.repeat(10) }
      : { __component: 'blocks.teaser', heading: `Section ${index}`, category: category.documentId, links },
  );
  const data = {
    title: 'The page',
    slug: 'page',
    body: 'All the news that fits. '.repeat(30),
    author: author.documentId,
    cover: cover.id,
    seo: { description: 'A page.', image: cover.id },
    blocks,
  };
  const { documentId } = await strapi.documents(ARTICLE).create({ data, status: 'published' });
  await strapi.documents(ARTICLE).update({ documentId, locale: 'fr', data, status: 'published' });
  return documentId;
}

/** Call after `register`. Returns how often each middleware has run. */
function addMiddlewares(strapi) {
  const runs = { global: 0, route: 0 };
  strapi.get('middlewares').set('global::site', () => async (ctx, next) => {
    runs.global += 1;
    if (ctx.get('X-Maintenance')) return ctx.forbidden();
    await next();
    ctx.set('X-Site', 'bench');
  });
  strapi.config.set('middlewares', [...strapi.config.get('middlewares'), 'global::site']);

  const findOne = strapi.api('article').routes.article.routes.find(({ handler }) => handler.endsWith('findOne'));
  const populate = (ctx, next) => {
    runs.route += 1;
    ctx.query.populate = POPULATE;
    return next();
  };
  findOne.config = { ...findOne.config, middlewares: [populate, ...(findOne.config?.middlewares ?? [])] };
  return runs;
}

module.exports = { addMiddlewares, createPage, PAGE_QUERY, POPULATE };
