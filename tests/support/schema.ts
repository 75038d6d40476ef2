/** A small content model on SQLite in memory, for testing the SQL side without booting Strapi. A second copy of it, which is one commit behind, shows what other connections see. */
import createKnex from 'knex';

import { readOldRows } from '../../server/src/content/changes/old-rows';
import { withoutRows, writesOf } from '../../server/src/content/changes/writes';
import { dependenciesOf } from '../../server/src/content/dependencies/of-reads';
import { prequeryFor } from '../../server/src/content/dependencies/relation-filters';
import { invalidationOf } from '../../server/src/content/resolve/of-commit';
import { Resolver } from '../../server/src/content/resolve/resolver';
import { loadCatalog } from '../../server/src/content/schema/catalog';
import { CurrentCatalog } from '../../server/src/content/schema/current-catalog';
import { IgnoredFields } from '../../server/src/content/schema/ignored-fields';
import { SchemaState } from '../../server/src/content/schema/schema-state';
import { schemasOf, Tables } from '../../server/src/content/schema/tables';
import { createPlanner } from '../../server/src/content/sql/plans';
import { keySchemaOf } from '../../server/src/content/surrogate-keys/key-schema';
import { fitCarried, surrogateKeysOfResponse } from '../../server/src/content/surrogate-keys/of-reads';
import { noteOwners } from '../../server/src/content/surrogate-keys/row-owners';
import { ANY_CHANGE } from '../../server/src/core/tags/tags';
import { outcomeOf } from '../../server/src/database/session';
import { EdgeTags } from '../../server/src/edge/cdn/edge-tags';

export const [POST, WRITER, SEO] = ['api::post.post', 'api::writer.writer', 'shared.seo'];

const columns = (types) =>
  Object.fromEntries(
    Object.entries(types).map(([name, type]) => [
      name,
      { type, columnName: name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) },
    ]),
  );
const entry = { id: 'increments', documentId: 'string', locale: 'string', publishedAt: 'datetime' };
const link = (name, near, far) => ({
  type: 'relation',
  joinTable: { name, joinColumn: { name: near }, inverseJoinColumn: { name: far } },
});
const model = (uid, tableName, attributes = {}) => ({ uid, tableName, attributes });

const MODELS = [
  model(POST, 'posts', {
    ...columns({ ...entry, slug: 'uid', title: 'string', rating: 'integer', path: 'string' }),
    writer: { ...link('posts_writer_lnk', 'post_id', 'writer_id'), target: WRITER },
    seo: link('posts_cmps', 'entity_id', 'cmp_id'),
  }),
  model(WRITER, 'writers', columns({ ...entry, name: 'string' })),
  model(SEO, 'seos', columns({ id: 'increments', text: 'string' })),
  ...['posts_writer_lnk', 'posts_cmps'].map((name) => model(name, name)),
];

const SETUP = `
  create table posts (id integer primary key autoincrement, document_id, locale, published_at, slug, title, rating);
  create table writers (id integer primary key autoincrement, document_id, locale, published_at, name);
  create table seos (id integer primary key autoincrement, text);
  create table posts_writer_lnk (id integer primary key autoincrement, post_id references posts on delete cascade, writer_id references writers on delete cascade);
  create table posts_cmps (id integer primary key autoincrement, entity_id references posts on delete cascade, cmp_id integer, component_type);
  create view titles as select title from posts;
  insert into posts values (1, 'a', 'en', null, 'a', 'A', 1), (2, 'a', 'en', 1, 'a', 'A', 1), (3, 'b', 'en', 1, 'b', 'B', 2), (4, 'a', 'fr', 1, 'a', 'A', 1);
  alter table posts add path;
  update posts set path = '/' || slug;
  insert into writers values (1, 'ann', null, 1, 'Ann'), (2, 'bob', null, 1, 'Bob');
  insert into seos values (1, 'of the draft'), (2, 'of the published');
  insert into posts_writer_lnk values (1, 1, 1), (2, 2, 1), (3, 3, 2);
  insert into posts_cmps values (1, 1, 1, '${SEO}'), (2, 2, 2, '${SEO}')`;

/** Quotes the names of tables, aliases and their columns, as knex does. */
export const quoted = (sql) => sql.replace(/(?<!`)(\bt\d\b|\bposts\w*|\bwriters\b|(?<=\.)\w+|(?<=as )count)/g, '`$1`');

/** For an app without content types. */
export const createEdgeTags = () =>
  Object.assign(new EdgeTags('test'), {
    keySchema: keySchemaOf({ db: { metadata: new Map(), getSchemaName: () => undefined } }),
  });

async function createCopy() {
  const knex = createKnex({ client: 'better-sqlite3', connection: { filename: ':memory:' }, useNullAsDefault: true });
  const session = async (sql, bindings = []) => outcomeOf(await knex.raw(sql, bindings));
  for (const sql of SETUP.split(';')) await session(sql);
  return { knex, session };
}

export async function createSchema() {
  const [{ knex, session }, behind] = [await createCopy(), await createCopy()];

  const type = (uid, singularName, rest) => [
    uid,
    { uid, modelType: 'contentType', info: { singularName }, attributes: {}, ...rest },
  ];
  const post = {
    options: { draftAndPublish: true },
    pluginOptions: { i18n: { localized: true } },
    attributes: { seo: { type: 'component', component: SEO } },
  };
  const strapi = {
    contentTypes: Object.fromEntries([type(POST, 'post', post), type(WRITER, 'writer')]),
    components: { [SEO]: { uid: SEO, modelType: 'component', info: {}, attributes: {} } },
    db: { connection: knex, getSchemaName: () => undefined, metadata: { values: () => MODELS } },
  };
  const tables = new Tables(strapi);
  const keySchema = keySchemaOf(strapi, tables);
  const sourceFlags = { configured: new Map([[POST, ['news']]]) };
  const schemaState = new SchemaState(
    tables,
    new Resolver(tables, schemasOf(strapi), sourceFlags, false, keySchema),
    new IgnoredFields(new Map(), tables, schemasOf(strapi)),
    new CurrentCatalog(await loadCatalog(session, 'sqlite'), undefined, true),
    'sqlite',
  );
  const planOf = createPlanner('sqlite');
  /** The reads between two writes count as those of one computation. */
  const owners = new Map();

  /** Makes writes, and returns their flags and tags. `wider` are the tags without trusted old rows, and without any rows. */
  async function transact(block) {
    const [writes, statements] = [[], []];
    await block(async (sql, ...bindings) => {
      const shape = planOf(sql).writeShape(bindings);
      const outcome = await session(sql, bindings);
      statements.push([sql, bindings]);
      if (outcome.affected > 0) writes.push(...writesOf(shape, tables.named(shape.table), bindings, outcome));
    });
    owners.clear();
    const old = await readOldRows(writes, schemaState, behind.session);
    for (const statement of statements) await behind.session(...statement);

    const resolve = (commit) => invalidationOf({ writes, old, trustsOld: () => true, ...commit }, schemaState, session);
    const wider = [await resolve({ trustsOld: () => false }), await resolve({ writes: withoutRows(writes) })];
    return { ...(await resolve()), wider };
  }

  return {
    transact,
    write: (...statement) => transact((write) => write(...statement)),
    /** A statement of another program. */
    outside: (sql) => Promise.all([session(sql), behind.session(sql)]),
    close: () => Promise.all([knex.destroy(), behind.knex.destroy()]),
    /** Whether what a write tells the edge reaches the result of these reads, however far its tags are widened. */
    isPurged(reads, { surrogateKeys }) {
      const carried = surrogateKeysOfResponse(
        reads.flatMap(({ tags, notes }) => [...tags, ...notes]),
        keySchema,
      );
      const rooms = [Infinity, carried.size - 1, 3];
      const fitted = rooms.map((room) => fitCarried(carried, room)).filter((list) => !list.includes(ANY_CHANGE));
      return fitted.every((list) => list.some((key) => surrogateKeys.includes(key)));
    },
    /** The rows of a select, its dependencies, and its notes for the edge. */
    async read(sql, ...bindings) {
      const plan = planOf(sql);
      const shape = plan.readShape(bindings);
      const asking = shape && prequeryFor({ sql, bindings }, shape, tables);
      const prequery = asking?.read((await session(asking.sql, asking.bindings)).rows);
      const { rows } = await session(sql, bindings);
      const read = { bindings, plan, query: plan.statement, rows, prequery };
      const tags = dependenciesOf(read, schemaState.catalog, tables, { narrowing: true, refinesTags: true });
      return {
        rows,
        tags,
        notes: shape ? noteOwners({ shape, bindings, rows, matching: prequery?.matching }, tables, owners) : [],
      };
    },
  };
}
