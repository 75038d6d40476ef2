/** Tells why answers that a write left unchanged were computed again: by the write, the read, and the tags that met. */
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { runtimeOf } = require('../../dist/server/runtime.js');
const { unpackResponse } = require('../../dist/server/http/cache/stored-response.js');

const withoutValue = (tag) => tag.replace(/=.*/, '=…');
const withoutDocumentId = (read) => read.replace(/\b[a-z\d]{24}\b/, '…').slice(0, 90);

function largest(names, shown) {
  const counts = new Map();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const sorted = [...counts].sort(([, a], [, b]) => b - a).slice(0, shown);
  return sorted.map(([name, count]) => `${String(count).padStart(6)}  ${name}`);
}

export function followMisses({ strapi }) {
  const { store, invalidator } = runtimeOf(strapi);
  const tagsByRead = new Map();
  const invalidated = new Set();
  const misses = [];
  const tagsByEtag = new Map();

  invalidator.listen(({ stamped }) => stamped.forEach((tag) => invalidated.add(tag)));
  const set = store.set.bind(store);
  store.set = (key, fragment, ...rest) => {
    if (key.startsWith('response')) tagsByEtag.set(unpackResponse(fragment.body).etag, fragment.tags);
    return set(key, fragment, ...rest);
  };

  return {
    beforeWrite: () => invalidated.clear(),
    /** Call after each read, with the name of the write if the read missed needlessly. */
    afterRead(read, { headers }, write) {
      const tags = (tagsByRead.get(read) ?? []).filter((tag) => invalidated.has(tag)).map(withoutValue);
      if (write) misses.push({ write, read: withoutDocumentId(read), tags: [...new Set(tags)].sort().join('  ') });
      // Two reads with equal answers may swap their tags, which only blurs the report.
      if (headers['x-cache'] === 'MISS') tagsByRead.set(read, tagsByEtag.get(headers.etag));
    },
    report: (shown) =>
      ['write', 'read', 'tags']
        .flatMap((cause) => [
          `Needless misses by ${cause}:`,
          ...largest(
            misses.map((miss) => miss[cause] || 'none: it was not stored'),
            shown,
          ),
        ])
        .join('\n'),
    misses,
  };
}
