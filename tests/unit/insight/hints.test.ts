import { expect, test } from 'vitest';

import { parseConfig } from '../../../server/src/config';
import { summaryOf } from '../../../server/src/insight/summary';
import { nearMatchOf } from '../../../server/src/insight/typos';

test.each([
  ['nwes', 'news'],
  ['nesw', 'news'],
  ['new', 'news'],
  ['newss', 'news'],
  ['mews', 'news'],
  ['news', undefined],
  ['views', undefined],
  ['page-2', undefined],
  ['de', undefined],
])('the near match of %s is %s', (flag, match) =>
  expect(nearMatchOf(flag, ['news', 'page-1', 'en', 'dk'])).toBe(match),
);

test.each([
  [
    {},
    false,
    'caching fragments in memory, kept fresh through the database store. Off: REST responses (responses.enabled)',
  ],
  [
    { responses: { enabled: true } },
    true,
    'caching REST responses and fragments in memory, kept fresh through the database store. Off: GraphQL queries (graphql.enabled), REST for signed-in users (responses.users), custom routes without cacheFlag (responses.include)',
  ],
  [
    { store: 'memory', observe: true, responses: { enabled: true, users: true, include: 'menu' } },
    false,
    'only observing REST responses and REST for signed-in users in the memory store of this process, until observe is switched off',
  ],
  [{ store: 'none', responses: { enabled: true } }, true, "nothing is cached, because of store: 'none'"],
])('the line at boot for %j', (config, hasGraphql, line) =>
  expect(summaryOf(parseConfig(config), hasGraphql)).toBe(line),
);
