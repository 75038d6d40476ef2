import { expect } from 'vitest';

import { until } from '../support/processes.mjs';

/** Every list of tags that a front end could have chosen. */
const listsOf = ({ headers }) =>
  [headers['own-tags'], ...(headers['cache-flag-fewer-tags']?.split(';') ?? [])]
    .filter(Boolean)
    .map((list) => list.split(','));

/** A front end that keeps the last answer to each read, under its tags. */
export function createEdge() {
  const tally = { changed: 0, unchanged: 0, kept: 0 };
  const held = new Map();
  let replaced = [];
  let purged = new Set();
  const isPurged = (tags) => tags.some((tag) => purged.has(tag));

  return {
    tally,
    purger: {
      name: 'own',
      isFrontEnd: true,
      header: { name: 'Own-Tags', separator: ',' },
      purge: async ({ tags }) => tags.forEach((tag) => purged.add(tag)),
    },

    keep(name, answer, hasChanged) {
      if (held.get(name)?.length > 0) replaced.push({ name, lists: held.get(name), hasChanged });
      held.set(name, listsOf(answer));
    },

    /** Call after each pass over the reads. */
    async expectPurges({ strapi }) {
      const operations = strapi.plugin('cache-flag').service('operations');
      await until('the purges', async () => (await operations.status()).purgers[0].pending === 0);
      for (const { name, lists, hasChanged } of replaced) {
        if (hasChanged)
          expect(
            lists.filter((tags) => !isPurged(tags)),
            `${name} is stale at the edge`,
          ).toEqual([]);
        tally[hasChanged ? 'changed' : 'unchanged'] += 1;
        if (!hasChanged && !isPurged(lists[0])) tally.kept += 1;
      }
      [replaced, purged] = [[], new Set()];
    },
  };
}
