import { ARTICLE, TAG } from '../support/uids.mjs';

const DEEP =
  'populate[author][populate]=*&populate[category]=true&populate[tags]=true&populate[related][fields]=title&populate[cover]=true' +
  '&populate[seo][populate]=*&populate[blocks][on][blocks.teaser][populate]=*&populate[localizations][fields]=title';

const LISTS = [
  'articles',
  'articles?locale=fr',
  'articles?populate=*',
  'articles?sort=title:desc,id&pagination[page]=2&pagination[pageSize]=2&fields=title',
  'articles?filters[rating][$gt]=2&fields=rating',
  'articles?filters[author][name][$contains]=1&fields=slug',
  'articles?filters[category][id][$null]=true&fields=slug',
  'articles?filters[seo][description][$contains]=2&fields=slug',
  'articles?filters[cover][caption][$notNull]=true&fields=slug',
  'articles?filters[$or][0][slug]=s1&filters[$or][1][tags][name]=v2&fields=slug',
  'articles?sort=category.name,id&fields=slug',
  'articles?publicationFilter=modified&fields=slug',
  'articles?_q=v3&fields=slug',
  'authors?populate=*',
  'categories?populate[articles][count]=true',
  'categories?filters[articles][title]=v1',
  'categories?populate[articles][filters][rating][$gt]=2&populate[articles][sort]=title,id',
  'tags',
  'tags?populate=*',
  'homepage?populate[authors][populate]=avatar&populate[seo][populate]=*',
];

const rest = (path) => ({ name: path, send: ({ http }) => http.get(`/api/${path}`) });
const graphql = (query) => ({ name: query, send: ({ http }) => http.post('/graphql').send({ query }) });

export const listReads = (token) => [
  ...LISTS.map(rest),
  graphql('{ articles_connection(sort: "slug,title") { nodes { title tags { name } } pageInfo { total } } }'),
  graphql(
    '{ tags(sort: "documentId") { articles(sort: "documentId", pagination: { start: 1, limit: 2 }) { title } } }',
  ),
  ...['articles?populate=*', 'upload/files?sort=id'].map((path) => ({
    name: `with a token: ${path}`,
    send: ({ http }) => http.get(`/api/${path}`).auth(token, { type: 'bearer' }),
  })),
];

/** Functions of the current documents, to be picked at random. */
export const DETAILS = [
  (pick) => rest(`articles/${pick.article().documentId}?${DEEP}`),
  (pick) => rest(`articles/${pick.article().documentId}?locale=fr&populate=*`),
  (pick) => rest(`articles?filters[slug][$eq]=${pick.slug()}&${DEEP}`),
  (pick) => rest(`articles?filters[slug][$eq]=${pick.slug().toUpperCase()}&populate=author`),
  (pick) => rest(`articles?filters[id]=${pick.article().id + 2}`),
  (pick) => rest(`authors/${pick.author().documentId}?populate=*`),
  (pick) => rest(`categories/${pick.category().documentId}?populate[articles][fields]=title`),
  (pick) => rest(`tags/${pick.tag().documentId}?populate=*`),
  (pick) => rest(`tags?filters[slug]=${pick.slug()}`),
  (pick) =>
    graphql(
      `{ article(documentId: "${pick.article().documentId}") { title author { name avatar { caption } } tags { name } seo { description } blocks { ... on ComponentBlocksTeaser { category { name } links { label } } } } }`,
    ),
  (pick) =>
    graphql(
      `{ articles(sort: "documentId", filters: { slug: { eq: "${pick.slug()}" } }) { title category { name } } }`,
    ),
];

/** Reads that no API makes, as fragments. */
export const directReads = ({ db }) => [
  () => db.connection('articles_tags_lnk').whereIn('tag_id', [1, 2, 3]).orderBy('id'),
  () =>
    db
      .connection('articles_tags_lnk')
      .whereIn(
        'article_id',
        Array.from({ length: 60 }, (_, id) => id),
      )
      .orderBy('id'),
  () => db.connection('articles').whereNull('published_at').select('id', 'title').orderBy('id').offset(1).limit(2),
  () => db.connection('articles').where({ locale: 'fr' }).sum({ total: 'rating' }),
  () => db.connection('files_related_mph').where({ file_id: 1, related_type: ARTICLE }).count(),
  () => db.query(TAG).findMany({ where: { articles: { publishedAt: null } }, orderBy: 'id' }),
];
