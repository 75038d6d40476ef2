// What bench/writes.mjs runs inside a Strapi process.
const ARTICLE = 'api::article.article';

/** The component types of the links that make a site large, those of the benchmark's articles among them. */
const COMPONENTS = ['shared.seo', 'blocks.quote', 'blocks.teaser'];

module.exports = (strapi) => {
  const knex = () => strapi.db.connection;
  let serial = 0;

  const writes = {
    publish: ({ documentId }) => strapi.documents(ARTICLE).publish({ documentId }),
    update: ({ id }) =>
      strapi.db.query(ARTICLE).update({ where: { id }, data: { title: `${process.pid} ${serial++}` } }),
    increment: ({ id }) => knex()('articles').where({ id }).increment('rating'),
    create: () => strapi.db.query('api::tag.tag').create({ data: { name: `${process.pid} ${serial++}` } }),
    log: () => knex()('request_log').insert({ path: '/' }),
  };

  return {
    /** The published rows of these documents, each with a rating to increment. */
    async rowsToWrite(documentIds) {
      const rows = () => knex()('articles').whereIn('document_id', documentIds).whereNotNull('published_at');
      await rows().update({ rating: 0 });
      await knex().raw('create table if not exists request_log (id serial primary key, path text)');
      return rows().select('id', { documentId: 'document_id' });
    },

    async timeWrite({ write, row }) {
      const start = performance.now();
      await writes[write](row);
      return performance.now() - start;
    },

    /** On any connection. */
    async roundTripsOfWrite({ write, row }) {
      const { statementsOf } = await import('../tests/support/statements.mjs');
      return (await statementsOf(strapi, () => writes[write](row))).calls.length;
    },

    /** Increments a second, by ten writers on one row. */
    async tenWriters({ row, seconds }) {
      const end = performance.now() + 1000 * seconds;
      let count = 0;
      const keepWriting = async () => {
        for (; performance.now() < end; count += 1) await writes.increment(row);
      };
      await Promise.all(Array.from({ length: 10 }, keepWriting));
      return count / seconds;
    },

    /** Adds draft articles that hold ten components each. The components' own rows play no part, and are left out. */
    async addComponentLinks(count) {
      await knex().raw(
        `with holders as (
          insert into articles (document_id, locale) select 'holder' || n, 'en' from generate_series(1, ?::int) n returning id
        )
        insert into articles_cmps (entity_id, cmp_id, component_type, field, "order")
        select id, 10000000 + 10 * id + place, (?::text[])[1 + place % ?], 'blocks', place
        from holders, generate_series(0, 9) place`,
        [count / 10, COMPONENTS, COMPONENTS.length],
      );
      await knex().raw('vacuum analyze');
    },
  };
};
