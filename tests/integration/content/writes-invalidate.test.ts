import path from 'node:path';

import { describe, expect, test } from 'vitest';

import { IgnoredFields } from '../../../server/src/content/schema/ignored-fields';
import { schemasOf, Tables } from '../../../server/src/content/schema/tables';
import { ARTICLE, AUTHOR, bootApp, CATEGORY, FILE, HOMEPAGE, NOTE, ROLE, TAG, USER } from '../../support/app';
import { createAdmin, createToken, createUser, findRole } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique, uploadImage } from '../../support/content.mjs';
import { DATABASE } from '../../support/database';
import { createGate } from '../../support/gate.mjs';
import { eventsOf, invalidatedBy } from '../../support/probes';
import { statementsOf } from '../../support/statements.mjs';

const app = await bootApp({
  register(strapi) {
    for (const uid of [ARTICLE, TAG])
      strapi.contentType(uid).attributes.views = { type: 'integer', pluginOptions: { i18n: { localized: false } } };
  },
  config: {
    ignoreFields: { [ARTICLE]: ['views'], [TAG]: 'views' },
    sources: {
      [ARTICLE]: 'news',
      [AUTHOR]: 'people',
      [CATEGORY]: 'menu',
      [TAG]: 'tags',
      [HOMEPAGE]: 'home',
      [NOTE]: 'notes',
      'type:entry': 'entries',
      'type:asset': 'assets',
      'type:user': 'users',
      'folder:A': 'in-a',
      'folder:A/Sub': 'in-a-sub',
      'folder:B': 'in-b',
      'folder:B/Sub': 'in-b-sub',
      'folder:C': 'in-c',
      'role:authenticated': 'members',
      'role:editor': 'editors',
      'role:public': 'guests',
    },
  },
});
const { strapi, cache } = app;
const knex = strapi.db.connection;
const articles = strapi.documents(ARTICLE);
const admin = await createAdmin(app);
const bystander = await publishArticle(app);

/** Checks that the action invalidates exactly the flags in `invalidated`, and none of `kept`. */
async function expectInvalidated(invalidated, kept, action) {
  expect(await invalidatedBy(cache, [...invalidated, ...kept], action)).toEqual(invalidated);
}

const flagsOf = ({ id, documentId }) => [
  ...['entry', 'article', 'element'].flatMap((kind) => [`${kind}:${id}`, `${kind}:${documentId}`]),
  `element:${ARTICLE}`,
  'news',
  'entries',
];
const OTHERS = [`entry:${bystander.documentId}`, 'people', 'home', 'assets', 'users', `element:${AUTHOR}`];

async function richArticle() {
  const [first, second] = [await publishArticle(app), await publishArticle(app)];
  const article = await publishArticle(app, {
    related: [first.documentId, second.documentId],
    seo: { description: unique() },
    blocks: [{ __component: 'blocks.teaser', links: [{ label: unique() }] }],
  });
  const populate = { related: true, seo: true, blocks: { on: { 'blocks.teaser': { populate: '*' } } } };
  return articles.findOne({ documentId: article.documentId, status: 'published', populate });
}

describe('an entry invalidates its own flags and no others', () => {
  const manager = ({ documentId }, action) =>
    `/content-manager/collection-types/${ARTICLE}/${documentId}/actions/${action}`;

  test.each(
    Object.entries({
      'on publish': ({ documentId }) => articles.publish({ documentId }),
      'on unpublish': ({ documentId }) => articles.unpublish({ documentId }),
      'on delete': ({ documentId }) => articles.delete({ documentId }),
      'on publish in the Content Manager': (entry) =>
        admin.http.post(manager(entry, 'publish')).send({ title: 'new' }).expect(200),
      'on an update that selects one field': ({ id }) =>
        strapi.db.query(ARTICLE).update({ where: { id }, data: { title: 'x' }, select: ['title'] }),
      'on a reorder': ({ id, related }) =>
        strapi.db.transaction(({ trx }) => {
          const connect = [{ id: related[1].id, position: { start: true } }];
          return strapi.db.entityManager.updateRelations(ARTICLE, id, { related: { connect } }, { transaction: trx });
        }),
      'on updateMany': ({ slug }) => strapi.db.query(ARTICLE).updateMany({ where: { slug }, data: { rating: 5 } }),
      'on deleteMany': ({ slug }) => strapi.db.query(ARTICLE).deleteMany({ where: { slug } }),
      'on a knex update': ({ slug }) => knex('articles').where({ slug }).update({ title: 'raw' }),
      'on raw SQL': ({ id }) => knex.raw(`UPDATE articles SET title = 'it''s raw' WHERE id = ${id};`),
      'on a query builder write': ({ id }) =>
        strapi.db.queryBuilder(ARTICLE).where({ id }).update({ title: 'built' }).execute(),
      'on a link table write': ({ id }) => knex('articles_related_lnk').where({ article_id: id }).delete(),
      'on a component write': ({ seo }) =>
        strapi.db.query('shared.seo').update({ where: { id: seo.id }, data: { description: 'x' } }),
      'on a nested component write': ({ blocks }) =>
        knex('components_shared_links').where({ id: blocks[0].links[0].id }).delete(),
      // The first releases of Strapi 5 have no such switch.
      ...(strapi.db.lifecycles.disable && {
        'with lifecycles disabled': async ({ documentId }) => {
          strapi.db.lifecycles.disable();
          await articles.publish({ documentId }).finally(() => strapi.db.lifecycles.enable());
        },
      }),
      'by invalidateElement': ({ documentId }) => cache.invalidateElement(ARTICLE, { documentId }),
    }),
  )('%s', async (_, write) => {
    const article = await richArticle();
    await expectInvalidated(flagsOf(article), OTHERS, () => write(article));
  });

  test.each(
    Object.entries({
      'its author is unpublished': ({ author }) =>
        strapi.documents(AUTHOR).unpublish({ documentId: author.documentId }),
      'its tag is deleted': ({ tag }) => strapi.documents(TAG).delete({ documentId: tag.documentId }),
      'its cover is deleted': ({ cover }) => admin.http.delete(`/upload/files/${cover.id}`).expect(200),
    }),
  )('when %s, which drops a link', async (_, write) => {
    const [author, tag, cover] = [await publish(app, AUTHOR, {}), await publish(app, TAG, {}), await uploadImage(app)];
    const { documentId } = await publishArticle(app, {
      author: author.documentId,
      tags: [tag.documentId],
      cover: cover.id,
    });
    await expectInvalidated(['news', `entry:${documentId}`], [`entry:${bystander.documentId}`], () =>
      write({ author, tag, cover }),
    );
  });

  test('on create', () => expectInvalidated(['news', `element:${ARTICLE}`], OTHERS, () => publishArticle(app)));

  test('on createMany', () =>
    expectInvalidated(['tags'], ['news'], () =>
      strapi.db.query(TAG).createMany({ data: [{ name: 'a' }, { name: 'b' }] }),
    ));

  test('under the id of its draft', async () => {
    const { id, documentId } = await articles.create({ data: { title: 'draft' } });
    await expectInvalidated([`entry:${id}`], [], () => articles.publish({ documentId }));
  });

  test('for a single type', async () => {
    const homepage = await strapi.documents(HOMEPAGE).findFirst();
    const own = ['home', `entry:${homepage.documentId}`, `homepage:${homepage.documentId}`];
    await expectInvalidated(own, ['news'], () => republish(app, HOMEPAGE, homepage, { headline: 'new' }));
  });

  test("for a plugin's type", async () => {
    const { id, documentId } = await publish(app, NOTE, { text: 'one' });
    const own = ['notes', `element:${documentId}`, `note:${id}`, `element:${NOTE}`];
    await expectInvalidated(own, ['news'], () =>
      strapi.db.query(NOTE).update({ where: { id }, data: { text: 'two' } }),
    );
  });

  test('when it is linked from the other side, while its neighbours stay', async () => {
    const tag = await publish(app, TAG, { name: unique() });
    const [neighbour, article] = [await publishArticle(app, { tags: [tag.documentId] }), await publishArticle(app)];
    const link = () =>
      strapi.db.query(TAG).update({ where: { id: tag.id }, data: { articles: { connect: [article.id] } } });
    await expectInvalidated(['news', `entry:${article.documentId}`, 'tags'], [`entry:${neighbour.documentId}`], link);
    await expectInvalidated(['news'], [`entry:${article.documentId}`, 'tags'], () =>
      articles.publish({ documentId: neighbour.documentId }),
    );
  });
});

describe('a write that reads the clock', () => {
  const touch = (condition, value) => () =>
    knex.raw(
      `update articles set rating = coalesce(rating, 0) + 1 where current_timestamp is not null and ${condition}`,
      [value],
    );

  test('invalidates every dynamic flag of its kinds, since its rows cannot be told', () =>
    expectInvalidated(
      [...flagsOf(bystander), 'entry:other'],
      ['people', 'asset:1', 'author:1'],
      touch('(slug = ? or current_timestamp is null)', bystander.slug),
    ));

  test.each(['id', 'slug'])('unless it also names them by %s', (column) =>
    expectInvalidated(flagsOf(bystander), ['entry:other'], touch(`${column} = ?`, bystander[column])),
  );
});

describe('the owner of a component', () => {
  const lookupsOf = async (write) =>
    (await statementsOf(strapi, write)).own.filter((sql) => /select [^;]* and cmp_id in/.test(sql));

  test('is not looked up for a publish, a draft save or a delete', async () => {
    const { documentId } = await richArticle();
    const { seo } = await articles.findOne({ documentId, populate: 'seo' });
    const blocks = [{ __component: 'blocks.teaser', links: [{ label: 'new' }] }];
    const writes = [
      () => articles.publish({ documentId }),
      () => articles.update({ documentId, data: { seo: { id: seo.id, description: 'new' }, blocks } }),
      () => articles.delete({ documentId }),
    ];
    for (const write of writes) expect(await lookupsOf(write), `${write}`).toEqual([]);
  });

  test('is looked up among the links of its type for a write to it alone', async () => {
    const { seo } = await richArticle();
    const write = () => knex('components_shared_seos').where({ id: seo.id }).update({ description: 'alone' });
    expect(await lookupsOf(write)).toContainEqual(expect.stringContaining('where component_type ='));
  });
});

describe('ignored fields', async () => {
  const { documentId } = await publishArticle(app, { views: 1 });
  // Strapi 5.0.0 copies a new locale's empty fields to the others, and an increment leaves null as it is.
  await republish(app, ARTICLE, { documentId }, { title: 'en français', views: 1 }, 'fr');
  const article = await articles.findOne({ documentId, status: 'published' });
  const tag = await publish(app, TAG, { name: 'viewed', views: 1 });
  const rows = async () => [
    await knex('articles').where({ document_id: documentId }).orderBy('id'),
    await knex('tags').where({ id: tag.id }),
  ];
  const mostViewed = () => knex('tags').max({ views: 'views' });
  const cached = (key, read) => cache.fragment({ key, withElements: true }, read);
  let views = 10;

  test.each(
    Object.entries({
      'an increment': () => knex('articles').where({ id: article.id }).increment('views'),
      'raw SQL with the clock': () =>
        knex.raw('update tags set views = views + 1, updated_at = current_timestamp where id = ?', [tag.id]),
      'db.query().update': () => strapi.db.query(ARTICLE).update({ where: { id: article.id }, data: { views } }),
      'db.query().update in a transaction': () =>
        strapi.db.transaction(() => strapi.db.query(TAG).update({ where: { id: tag.id }, data: { views } })),
      updateMany: () => strapi.db.query(ARTICLE).updateMany({ where: { documentId }, data: { views } }),
      'the Document Service, and its sync of locales': () => articles.update({ documentId, data: { views } }),
      'the Document Service, without draft and publish': () =>
        strapi.documents(TAG).update({ documentId: tag.documentId, data: { views } }),
      'a save that repeats another field': () =>
        strapi.documents(TAG).update({ documentId: tag.documentId, data: { views, name: 'viewed' } }),
    }),
  )('a change by %s invalidates no fragment and no flag', async (name, write) => {
    views += 10;
    const before = await cached(name, rows);
    expect(await eventsOf(strapi, write)).toEqual([]);
    expect(await rows()).not.toEqual(before);
    expect(await cached(name, rows)).toEqual(before);
  });

  test('an update of nothing else is sent as it is, and alone', async () => {
    const increment = knex('articles').where({ id: article.id }).increment('views');
    const { app: sent, own } = await statementsOf(strapi, () => increment);
    expect([sent, own.filter((sql) => /articles|'stamp', 1/.test(sql))]).toEqual([
      [increment.toSQL().toNative().sql],
      [],
    ]);
  });

  test.each(
    Object.entries({
      'a column': () => knex('tags').where({ id: tag.id }).update({ views, name: unique() }),
      'a relation, by db.query()': () =>
        strapi.db.query(TAG).update({ where: { id: tag.id }, data: { views, articles: [article.id] } }),
      'a relation, by the Document Service': () =>
        strapi.documents(TAG).update({ documentId: tag.documentId, data: { views, articles: [] } }),
    }),
  )('a change together with %s counts, for the ignored field too', async (name, write) => {
    views += 10;
    await cached(name, mostViewed);
    await expectInvalidated(['tags', `tag:${tag.id}`], ['people'], write);
    expect(await cached(name, mostViewed)).toEqual([{ views }]);
  });

  test.each([
    ['api::no.no', 'views', '"api::no.no" is not the uid of a content type'],
    ['shared.seo', 'description', '"shared.seo" is not the uid of a content type'],
    [ARTICLE, 'veiws', `"${ARTICLE}" has no field "veiws"`],
    ...['tags', 'cover', 'seo', 'blocks'].map((field) => [ARTICLE, field, 'it is a relation']),
    ...['id', 'documentId', 'locale', 'publishedAt', 'slug'].map((field) => [ARTICLE, field, 'looked up by it']),
    [ARTICLE, 'updatedAt', 'already ignored'],
    [USER, 'blocked', 'who may read'],
  ])('%s with %s is refused', (uid, field, message) => {
    expect(() => new IgnoredFields(new Map([[uid, [field]]]), new Tables(strapi), schemasOf(strapi))).toThrow(message);
  });
});

test('a write that matches nothing, or that the database refuses, invalidates nothing', async () => {
  await expectInvalidated([], flagsOf(bystander), async () => {
    await knex('articles').where({ id: -1 }).update({ title: 'none' });
    await expect(knex('articles').where({ id: bystander.id }).update({ missing: 1 })).rejects.toThrow('missing');
    await expect(knex('articles').insert({ id: bystander.id })).rejects.toThrow();
  });
});

describe('drafts', () => {
  test('creating, saving and discarding one invalidates nothing', async () => {
    const { documentId, related } = await richArticle();
    const [tag, category, cover] = [
      await publish(app, TAG, { name: 'a' }),
      await publish(app, CATEGORY, { name: 'a' }),
      await uploadImage(app),
    ];
    const data = {
      title: 'draft',
      cover: cover.id,
      tags: [tag.documentId],
      category: category.documentId,
      related: related.map((entry) => entry.documentId).reverse(),
      seo: { description: 'draft', image: cover.id },
      blocks: [{ __component: 'blocks.teaser', category: category.documentId, links: [{ label: 'draft' }] }],
    };
    const events = await eventsOf(strapi, async () => {
      await articles.create({ data });
      await articles.update({ documentId, data });
      await articles.discardDraft({ documentId });
    });
    expect(events).toEqual([]);
  });

  test('one that takes a link from a published entry invalidates that entry', async () => {
    const tag = await publish(app, TAG, { name: unique() });
    const holder = await publish(app, AUTHOR, { name: 'holder', beat: tag.documentId });
    const take = () => strapi.documents(AUTHOR).create({ data: { name: 'taker', beat: tag.documentId } });
    await expectInvalidated(['people', `author:${holder.documentId}`], ['news'], take);
  });
});

describe('media', async () => {
  const folders = strapi.service('plugin::upload.folder');
  const [a, b] = [await folders.create({ name: 'A' }), await folders.create({ name: 'B' })];
  const sub = await folders.create({ name: 'Sub', parent: a.id });
  const image = path.join(app.folder, 'favicon.png');

  test('an upload invalidates its folder and those above', () =>
    expectInvalidated(['assets', 'in-a', 'in-a-sub'], ['in-b', 'entries'], () => uploadImage(app, sub)));

  test.each(
    Object.entries({
      replacing: ({ id }) =>
        admin.http.post(`/upload?id=${id}`).attach('files', image).field('fileInfo', '{}').expect(200),
      editing: ({ id }) => strapi.service('plugin::upload.upload').updateFileInfo(id, { caption: 'new' }),
      deleting: ({ id }) => admin.http.delete(`/upload/files/${id}`).expect(200),
    }),
  )('%s a file invalidates it', async (_, write) => {
    const file = await uploadImage(app, a);
    const own = [
      'assets',
      'in-a',
      `asset:${file.id}`,
      `asset:${file.documentId}`,
      `element:${file.documentId}`,
      `element:${FILE}`,
    ];
    await expectInvalidated(own, ['in-b', 'in-a-sub', `entry:${file.id}`], () => write(file));
  });

  test('moving a file invalidates the old folder and the new', async () => {
    const { id } = await uploadImage(app, a);
    const move = () =>
      admin.http
        .post('/upload/actions/bulk-move')
        .send({ destinationFolderId: b.id, fileIds: [id] })
        .expect(200);
    await expectInvalidated(['in-a', 'in-b', `asset:${id}`], ['in-c', 'in-a-sub'], move);
  });

  test('moving a folder invalidates both places and its files', async () => {
    const { id } = await uploadImage(app, sub);
    const move = () => admin.http.put(`/upload/folders/${sub.id}`).send({ name: 'Sub', parent: b.id }).expect(200);
    await expectInvalidated(['in-a', 'in-a-sub', 'in-b', 'in-b-sub', `asset:${id}`], ['in-c'], move);
  });

  test('renaming a folder invalidates both names and what is below', () =>
    expectInvalidated(['in-b', 'in-b-sub', 'in-c'], ['in-a'], () =>
      folders.update(b.id, { name: 'C' }, { user: admin }),
    ));

  test('uploading into a field invalidates the entry', async () => {
    const [article, token] = [await publishArticle(app), await createToken(app)];
    const upload = () =>
      token.http
        .post('/api/upload')
        .field({ ref: ARTICLE, refId: article.id, field: 'cover' })
        .attach('files', image)
        .expect(201);
    await expectInvalidated(flagsOf(article), ['people'], upload);
  });
});

describe('users', async () => {
  await strapi.db.query(ROLE).create({ data: { name: 'Editor', type: 'editor' } });
  const service = strapi.plugin('users-permissions').service('user');

  test.each(
    Object.entries({
      'an edit': [[], ({ id }) => service.edit(id, { blocked: true })],
      'a deletion': [[], ({ id }) => service.remove({ id })],
      'a change of role': [
        ['editors'],
        async ({ id }) => service.edit(id, { role: (await findRole(app, 'editor')).id }),
      ],
    }),
  )('%s invalidates the user and its roles', async (_, [gained, write]) => {
    const user = await createUser(app);
    const own = ['users', 'members', `user:${user.id}`, `user:${user.documentId}`, `element:${USER}`, ...gained];
    await expectInvalidated(own, ['guests', 'entries', ...(gained.length ? [] : ['editors'])], () => write(user));
  });
});

describe('transactions', () => {
  const rename = (trx, title) => trx('articles').where({ id: bystander.id }).update({ title });

  test('invalidate once, after COMMIT', async () => {
    const events = await eventsOf(strapi, () =>
      strapi.db.transaction(async () => {
        const inside = await eventsOf(strapi, () =>
          Promise.all([publishArticle(app), publish(app, AUTHOR, { name: 'one' })]),
        );
        expect(inside).toEqual([]);
      }),
    );
    const payload = { flags: expect.arrayContaining(['news', 'people']), all: false };
    expect(events).toEqual([
      ['before', payload],
      ['after', payload],
    ]);
  });

  test('invalidate nothing on rollback', async () => {
    const failing = () =>
      strapi.db.transaction(() => publishArticle(app).then(() => Promise.reject(new Error('undo'))));
    expect(await eventsOf(strapi, () => expect(failing()).rejects.toThrow('undo'))).toEqual([]);
  });

  test('keep what came before a savepoint, and drop what was rolled back to it', async () => {
    await expectInvalidated(['news'], ['tags'], () =>
      knex.transaction(async (trx) => {
        await rename(trx, unique());
        await trx.transaction((inner) =>
          inner('tags')
            .insert({ name: 'undone' })
            .then(() => inner.rollback()),
        );
      }),
    );
  });

  test('keep statements in order when they are not awaited one by one', async () => {
    const [, [{ title }]] = await knex.transaction((trx) =>
      Promise.all([rename(trx, 'first'), trx('articles').where({ id: bystander.id })]),
    );
    expect(title).toBe('first');
  });

  test('repeat an invalidation that code made inside them', async () => {
    const [gate, options] = [createGate(), { key: 'inside', flags: 'manual' }];
    const transaction = strapi.db.transaction(() => cache.invalidate('manual').then(gate.wait));
    await gate.reached;
    await cache.fragment(options, () => 'before the commit');
    gate.open();
    await transaction;
    expect(await cache.fragment(options, () => 'after it')).toBe('after it');
  });

  // SQLite has one connection, so there nobody can read during a transaction.
  if (DATABASE !== 'sqlite') {
    test('invalidate what was cached while they were open', async () => {
      const read = () =>
        cache.fragment({ key: 'open', flags: 'news' }, () =>
          knex('articles').where({ id: bystander.id }).pluck('title'),
        );
      const trx = await knex.transaction();
      await rename(trx, 'committed');
      expect(await read()).not.toEqual(['committed']);
      await trx.commit();
      expect(await read()).toEqual(['committed']);
    });
  }
});

describe.each(['before', 'after'])('a listener of the %s event', (moment) => {
  async function publishWith(listener) {
    const stop = strapi.eventHub.on(`cache-flag.${moment}InvalidateFlaggedCaches`, listener);
    await expectInvalidated(['news'], [], () => publishArticle(app)).finally(stop);
  }

  test('may query the database', async () => {
    let query;
    const before = await articles.count();
    await publishWith(() => (query = articles.count()));
    expect(await query).toBe(before + 1);
  });

  test('may never finish', () => publishWith(() => createGate().wait()));

  test('may throw', async () => {
    await publishWith(() => {
      throw new Error(`broken ${moment}`);
    });
    await expect.poll(() => app.logs.join()).toContain(`broken ${moment}`);
  });
});

test("Strapi's housekeeping invalidates nothing", async () => {
  const token = await createToken(app);
  const events = await eventsOf(strapi, async () => {
    await token.http.get('/api/tags').expect(200);
    await createAdmin(app);
  });
  expect(events).toEqual([]);
});

test('invalidateElement names what is wrong', async () => {
  await expect(cache.invalidateElement('api::no.no', { id: 1 })).rejects.toThrow(
    '"api::no.no" is not the uid of a content type',
  );
  await expect(cache.invalidateElement(ARTICLE, {})).rejects.toThrow('documentId or an id');
});

test("a write to a component invalidates its entry's flags, also where the id has ten digits", async () => {
  const [id, { seo }] = [1_500_000_000, await richArticle()];
  await knex('articles').insert({ id, document_id: 'large', locale: 'en', published_at: new Date() });
  await knex('articles_cmps').where({ cmp_id: seo.id, component_type: 'shared.seo' }).update({ entity_id: id });
  const write = () => knex('components_shared_seos').where({ id: seo.id }).update({ description: 'alone' });
  await expectInvalidated(['entry:large'], OTHERS, write);
});

test('nothing above needed the fallback to "everything"', () => {
  expect(app.logs.filter((line) => /Could not work out|Cannot watch/.test(line))).toEqual([]);
});
