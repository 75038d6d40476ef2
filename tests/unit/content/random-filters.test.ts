/** Random selects in Strapi's forms against random transactions: whatever changes a result must invalidate it. */
import { isDeepStrictEqual } from 'node:util';

import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';

import { unrefined } from '../../../server/src/core/tags/tags';
import { createSchema, quoted } from '../../support/schema';

const RUNS = Number(process.env.FILTER_RUNS ?? 40);

const text = fc.constantFrom('a', 'b', 'A', 'é', null);
const number = fc.constantFrom(1, 2, 3, null);
const status = fc.constantFrom(1, 2, null);
const locale = fc.constantFrom('en', 'en', 'fr');
/** A row by its place, since ids move on. */
const place = fc.nat(7);
const sql = (statement, ...values) => fc.tuple(fc.constant(statement), ...values);
const joined = (parts, word) => [
  `(${parts.map(([part]) => part).join(` ${word} `)})`,
  ...parts.flatMap(([, ...bindings]) => bindings),
];

const ownTest = fc.oneof(
  sql('t0.title = ?', text),
  sql('t0.slug = ?', text),
  sql('t0.rating > ?', number),
  sql('t0.rating in (?, ?)', number, number),
  sql('t0.rating is null'),
  sql('t0.published_at > ?', status),
  sql('not t0.title = ?', text),
);
const relatedTest = fc.oneof(
  sql('t2.name = ?', text),
  sql('lower(t2.name) like lower(?)', text),
  sql('t2.name <> ?', text),
  sql('t2.name is not null'),
  sql('t2.name is null'),
  sql('t2.id is null'),
  sql('t2.id is null'),
  sql('t2.id = ?', number),
  sql('not t2.name = ?', text),
);

function filterOf(leaf) {
  const group = (part) =>
    fc
      .tuple(fc.array(part, { minLength: 1, maxLength: 2 }), fc.constantFrom('and', 'or'))
      .map((args) => joined(...args));
  const slice = fc.constantFrom(
    ['t0.published_at is not null and t0.locale = ?', 'en'],
    ['t0.published_at is not null'],
    ['1 = 1'],
  );
  return fc.tuple(slice, group(group(leaf))).map((parts) => joined(parts, 'and'));
}

const LINKS = 'posts as t0 left join posts_writer_lnk as t1 on t0.id = t1.post_id';
const JOINS = `${LINKS} left join writers as t2 on t1.writer_id = t2.id`;
const formsOf = (from) => [
  (where) => [`select distinct t0.id, t0.title from ${from} where ${where} order by t0.id asc limit ?`, 2],
  (where) => [`select distinct t0.* from ${from} where ${where} order by t0.id asc limit ? offset ?`, 2, 1],
  (where) => [`select count(distinct t0.id) as count from ${from} where ${where}`],
  (where) => [`select count(t0.id) as count from ${from} where ${where}`],
];
const sortedByWriter = (where) => [
  'select t3.id, t3.slug from posts as t3 inner join (select t4.id, t4.`by`, row_number() over (partition by t4.id order by t4.`by` asc) as `n` ' +
    `from (select t0.id, t2.name as \`by\` from ${JOINS} where ${where}) as t4) as t5 on t5.id = t3.id and t5.\`n\` = ? order by t5.\`by\` asc, t5.id asc limit ?`,
  1,
  2,
];
const populatesOf = (from) => [
  (where) => [`select t0.id, t0.title from ${from} where ${where} and t1.writer_id in (?) order by t0.id asc`, 1],
  (where) => [
    `select t0.* from ${from} where ${where} and t1.writer_id in (?) order by t0.id asc limit ? offset ?`,
    1,
    2,
    1,
  ],
  (where) => [`select count(*) as count from ${from} where ${where} and t1.writer_id in (?)`, 1],
];
const selectOf = (forms, leaf) =>
  fc.tuple(fc.constantFrom(...forms), filterOf(leaf)).map(([form, [where, ...bindings]]) => {
    const [statement, ...rest] = form(where);
    return [quoted(statement), ...bindings, ...rest];
  });
const select = fc.oneof(
  { arbitrary: selectOf([...formsOf(JOINS), sortedByWriter], fc.oneof(ownTest, relatedTest, relatedTest)), weight: 3 },
  { arbitrary: selectOf(formsOf('posts as t0'), ownTest), weight: 1 },
  { arbitrary: selectOf(populatesOf(LINKS), ownTest), weight: 1 },
);

const [post, writer, link] = ['posts', 'writers', 'posts_writer_lnk'].map((table) =>
  place.map((at) => ({ table, at })),
);
const newPost = sql(
  'insert into posts (locale, published_at, title, slug, rating) values (?, ?, ?, ?, ?)',
  locale,
  status,
  text,
  text,
  number,
);
const linkOf = (end) => sql('insert into posts_writer_lnk (post_id, writer_id) values (?, ?)', end, writer);
const statement = fc.oneof(
  newPost,
  linkOf(post),
  sql(
    'insert into posts (locale, published_at, title, rating) values (?, ?, lower(?), 1 + ?)',
    locale,
    status,
    text,
    number,
  ),
  sql('insert into writers (name) values (?)', text),
  ...Object.entries({ title: text, slug: text, rating: number, published_at: status, locale }).map(([column, value]) =>
    sql(`update posts set ${column} = ? where id = ?`, value, post),
  ),
  sql('update writers set name = ? where id = ?', text, writer),
  sql('update posts_writer_lnk set writer_id = ? where id = ?', writer, link),
  sql('update posts_writer_lnk set post_id = ? where id = ?', post, link),
  sql('update posts set rating = ? where title = ?', number, text),
  sql('update posts set title = ? where rating = ? and id in (select post_id from posts_writer_lnk)', text, number),
  sql('delete from posts where slug = ?', text),
  sql('delete from posts_writer_lnk where post_id = ?', post),
  sql('delete from posts where id = ?', post),
  sql('delete from writers where id = ?', writer),
  sql('delete from posts_writer_lnk where id = ?', link),
);
const transaction = fc.oneof(
  { arbitrary: fc.array(statement, { minLength: 1, maxLength: 3 }), weight: 4 },
  { arbitrary: fc.tuple(newPost, linkOf(fc.constant({ table: 'posts', at: -1 }))), weight: 1 },
);

test(
  'no result changes unless a write invalidates one of its narrow tags, in the store and at the edge',
  { timeout: 600_000 },
  async () => {
    const tally = { changed: 0, kept: 0 };
    const lists = [
      fc.array(select, { minLength: 12, maxLength: 12 }),
      fc.array(transaction, { minLength: 15, maxLength: 15 }),
    ];
    const property = fc.asyncProperty(...lists, async (selects, transactions) => {
      const schema = await createSchema();
      onTestFinished(schema.close);
      const readAll = () => Promise.all(selects.map((args) => schema.read(...args)));
      const idOf = async (value) => {
        if (!value?.table) return value;
        const { rows } = await schema.read(`select id from ${value.table} order by id`);
        return rows.at(value.at % rows.length)?.id ?? null;
      };

      let before = await readAll();
      for (const statements of transactions) {
        const invalidation = await schema.transact(async (write) => {
          for (const [text, ...values] of statements) await write(text, ...(await Promise.all(values.map(idOf))));
        });
        const after = await readAll();
        const meets = (read, merge) => [...merge(read.tags)].some((tag) => merge(invalidation.tags).has(tag));
        for (const [index, read] of before.entries()) {
          const isInvalidated = meets(read, (list) => new Set(list));
          if (!isInvalidated) tally.kept += 1;
          if (!isDeepStrictEqual(read.rows, after[index].rows)) {
            tally.changed += 1;
            const forms = [
              isInvalidated,
              schema.isPurged([read], invalidation),
              meets(read, (list) => new Set(list.map(unrefined))),
              invalidation.wider.every(
                (wide) => read.tags.some((tag) => wide.tags.includes(tag)) && schema.isPurged([read], wide),
              ),
            ];
            expect(forms, JSON.stringify([selects[index], statements])).toEqual([true, true, true, true]);
          }
          // A result that is valid keeps the narrow tags that it was made with.
          if (!isInvalidated) after[index] = read;
        }
        before = after;
      }
    });
    await fc.assert(property, { seed: 1, numRuns: RUNS, endOnFailure: true, includeErrorInReport: true });
    expect(Math.min(tally.changed, tally.kept)).toBeGreaterThan(10 * RUNS);
  },
);
