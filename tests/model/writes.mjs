import path from 'node:path';

import { grant, withdraw } from '../support/callers.mjs';
import { publish, republish, uploadImage } from '../support/content.mjs';
import { ARTICLE, AUTHOR, CATEGORY, FILE, HOMEPAGE, TAG } from '../support/uids.mjs';

/** Keeps ids and orders unique: the order of ties is the database's whim. */
let serial = 0;

/** Draws from the documents that exist now, and from few values, so that writes and filters meet. */
export async function createPicker({ strapi }, numbers) {
  const one = (list) => list[numbers.next().value % list.length];
  const from = async (uid) => {
    const rows = await strapi.db.query(uid).findMany({ orderBy: 'id' });
    return () => one(rows) ?? { id: 0, documentId: 'none' };
  };
  const pick = {
    one,
    text: () => one(['v1', 'v2', 'v3', 'v4']),
    slug: () => one(['s1', 's2', 's3', 's4', 's5', 's6', 'comet', 'tides', 'aurora']),
    rating: () => one([1, 2, 3, 4, 5]),
    locale: () => one(['en', 'en', 'fr']),
    article: await from(ARTICLE),
    author: await from(AUTHOR),
    category: await from(CATEGORY),
    tag: await from(TAG),
    file: await from(FILE),
    seo: await from('shared.seo'),
    link: await from('shared.link'),
  };
  return pick;
}

export function articleData(pick) {
  return {
    title: pick.text(),
    author: pick.author().documentId,
    category: pick.category().documentId,
    tags: [...new Set([pick.tag().documentId, pick.tag().documentId])],
    cover: pick.file().id,
    seo: { description: pick.text(), image: pick.file().id },
    blocks: [{ __component: 'blocks.teaser', category: pick.category().documentId, links: [{ label: pick.text() }] }],
  };
}

/** Every way to write, by name. `readAll` is for writes that want reads in their middle. */
export function createWrites(app, { admin, token, readAll }) {
  const { strapi } = app;
  const { db } = strapi;
  const knex = db.connection;
  const articles = strapi.documents(ARTICLE);
  const manager = `/content-manager/collection-types/${ARTICLE}`;
  const target = (pick) => ({ documentId: pick.article().documentId, locale: pick.locale() });
  const action = (name, body) => (pick) =>
    admin.http.post(`${manager}/${pick.article().documentId}/actions/${name}`).send(body?.(pick) ?? {});
  const bulk = (name) => async (pick) => {
    const documentIds = [pick.article().documentId, pick.article().documentId];
    // If one entry of a bulk publish is invalid, Strapi leaves the other's validation as an unhandled rejection.
    if (name === 'bulkPublish')
      await knex('articles').whereIn('document_id', documentIds).whereNull('published_at').update({ slug: null });
    return admin.http.post(`${manager}/actions/${name}?locale=en`).send({ documentIds });
  };
  const row = (pick) => ({ id: pick.article().id });

  async function heldOpen(pick, end) {
    const trx = await knex.transaction();
    await trx('articles').where(row(pick)).update({ title: pick.text() });
    await trx('articles_tags_lnk').where({ tag_id: pick.tag().id }).delete();
    // SQLite's one connection is taken, so there the misses finish only afterwards.
    const reads = readAll();
    if (db.dialect.client !== 'sqlite') await reads;
    await trx[end]();
    await reads;
  }

  return {
    'manager: save a draft': (pick) =>
      admin.http.put(`${manager}/${pick.article().documentId}`).send({ title: pick.text() }),
    'manager: publish': action('publish', (pick) => ({ title: pick.text() })),
    'manager: unpublish': action('unpublish'),
    'manager: discard': action('discard'),
    'manager: bulk publish': bulk('bulkPublish'),
    'manager: bulk unpublish': bulk('bulkUnpublish'),
    'REST: create': (pick) =>
      token.http.post('/api/articles').send({ data: { ...articleData(pick), slug: pick.slug() } }),
    'REST: update': (pick) =>
      token.http.put(`/api/articles/${pick.article().documentId}`).send({ data: { slug: pick.slug() } }),
    'REST: delete': (pick) => token.http.delete(`/api/articles/${pick.article().documentId}`),
    'GraphQL: update': (pick) =>
      token.http.post('/graphql').send({
        query: `mutation { updateCategory(documentId: "${pick.category().documentId}", data: { name: "${pick.text()}" }) { name } }`,
      }),
    'documents: create': (pick) => publish(app, ARTICLE, articleData(pick), pick.locale()),
    'documents: save a whole draft': (pick) => articles.update({ ...target(pick), data: articleData(pick) }),
    'documents: publish': (pick) => articles.publish(target(pick)),
    'documents: clone': (pick) => articles.clone({ ...target(pick), data: { slug: null } }),
    'documents: a shared field': (pick) =>
      republish(app, ARTICLE, pick.article(), { rating: pick.rating() }, pick.locale()),
    'documents: one locale': (pick) => republish(app, ARTICLE, pick.article(), { title: pick.text() }, 'fr'),
    'documents: reorder': (pick) =>
      republish(app, ARTICLE, pick.article(), {
        tags: { connect: [{ documentId: pick.tag().documentId, position: { start: true } }] },
      }),
    'documents: relate': (pick) => republish(app, ARTICLE, pick.article(), { related: [pick.article().documentId] }),
    'documents: an author': (pick) =>
      republish(app, AUTHOR, pick.author(), { name: pick.text(), avatar: pick.file().id }),
    'documents: unpublish an author': (pick) =>
      strapi.documents(AUTHOR).unpublish({ documentId: pick.author().documentId }),
    'documents: a draft takes a link': (pick) =>
      strapi.documents(AUTHOR).update({ documentId: pick.author().documentId, data: { beat: pick.tag().documentId } }),
    'documents: the inverse side': (pick) =>
      republish(app, CATEGORY, pick.category(), {
        articles: { connect: [{ ...target(pick), position: { start: true } }] },
      }),
    'documents: a new tag': (pick) => publish(app, TAG, { name: pick.text(), articles: [pick.article().documentId] }),
    'documents: delete a tag': (pick) => strapi.documents(TAG).delete({ documentId: pick.tag().documentId }),
    'documents: the single type': async (pick) =>
      republish(app, HOMEPAGE, await strapi.documents(HOMEPAGE).findFirst(), { authors: [pick.author().documentId] }),
    'engine: update': (pick) =>
      db.query(TAG).update({ where: { id: pick.tag().id }, data: { name: pick.text(), slug: pick.slug() } }),
    'engine: relations': (pick) =>
      db.query(ARTICLE).update({ where: row(pick), data: { tags: [pick.tag().id], author: pick.author().id } }),
    'engine: createMany': (pick) =>
      db.query(TAG).createMany({
        data: [1, 2].map(() => ({ documentId: `t${serial++}`, slug: pick.slug(), publishedAt: new Date() })),
      }),
    'engine: updateMany': (pick) =>
      db.query(ARTICLE).updateMany({ where: { title: pick.text() }, data: { rating: pick.rating() } }),
    'engine: deleteMany': (pick) => db.query(ARTICLE).deleteMany({ where: { slug: pick.slug(), locale: 'fr' } }),
    'engine: a component': (pick) =>
      db.query('shared.seo').update({ where: { id: pick.seo().id }, data: { description: pick.text() } }),
    'knex: an expression': (pick) =>
      knex('articles')
        .where(row(pick))
        .update({ rating: knex.raw('coalesce(rating, 0) + 1') }),
    'knex: a slug in another spelling': (pick) =>
      knex('articles')
        .where(row(pick))
        .update({ slug: pick.one([pick.slug().toUpperCase(), 'cómet', 'tides ']) }),
    'knex: the status': (pick) =>
      knex('articles')
        .where(row(pick))
        .update({ published_at: pick.one([null, new Date()]) }),
    'knex: the locale': (pick) => knex('articles').where(row(pick)).update({ locale: pick.locale() }),
    'knex: link': (pick) =>
      knex('articles_tags_lnk').insert({
        article_id: pick.article().id,
        tag_id: pick.tag().id,
        tag_ord: 1e6 - serial++,
        article_ord: 1e6 + serial,
      }),
    'knex: unlink': (pick) => knex('articles_category_lnk').where({ article_id: pick.article().id }).delete(),
    'knex: an order': (pick) =>
      knex('articles_tags_lnk')
        .where({ article_id: pick.article().id })
        .update({ article_ord: 1e6 - serial++ }),
    'knex: a cascade': (pick) => knex('articles').where(row(pick)).delete(),
    'knex: a nested component': (pick) => knex('components_shared_links').where({ id: pick.link().id }).delete(),
    'knex: raw, with the clock': (pick) =>
      knex.raw('update authors set name = ? where current_timestamp is not null and id = ?', [
        pick.text(),
        pick.author().id,
      ]),
    'transaction: held, then committed': (pick) => heldOpen(pick, 'commit'),
    'transaction: held, then rolled back': (pick) => heldOpen(pick, 'rollback'),
    'media: upload into a field': (pick) =>
      token.http
        .post('/api/upload')
        .field({ ref: ARTICLE, refId: pick.article().id, field: 'cover' })
        .attach('files', path.join(app.folder, 'favicon.png')),
    'media: upload': () => uploadImage(app),
    'media: edit': (pick) =>
      strapi.service('plugin::upload.upload').updateFileInfo(pick.file().id, { caption: pick.text() }),
    'media: delete': (pick) => token.http.delete(`/api/upload/files/${pick.file().id}`),
    'locales: the default, and back': async () => {
      await strapi.service('plugin::i18n.locales').setDefaultLocale({ code: 'fr' });
      await readAll({ compare: true });
      await strapi.service('plugin::i18n.locales').setDefaultLocale({ code: 'en' });
    },
    'permissions: withdraw, and grant again': async (pick) => {
      const permission = `${pick.one([AUTHOR, TAG, CATEGORY])}.find`;
      await withdraw(app, 'public', permission);
      await readAll({ compare: true });
      await grant(app, 'public', permission);
    },
  };
}
