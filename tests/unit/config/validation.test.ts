import { expect, test } from 'vitest';

import { parseConfig } from '../../../server/src/config';

test('works with no config', () => {
  expect(parseConfig({})).toMatchObject({
    store: 'database',
    prefix: 'cache-flag',
    defaultDuration: 86_400_000,
    allowAdminChanges: true,
    invalidateOnDraft: false,
    observe: false,
    verify: { interval: 300_000 },
    responses: { enabled: false },
    graphql: { enabled: false },
  });
});

test('takes values as they come from .env', () => {
  const settings = parseConfig({
    store: 'Redis ',
    redis: ' redis://127.0.0.1:6379 ',
    defaultDuration: '3600',
    maxSize: '64 MB',
    storeTimeoutMs: '250',
    allowAdminChanges: 'false',
    apiKey: '',
    release: 42,
    responses: {
      enabled: 'true ',
      ignoreParameters: 'utm_*, gclid',
      include: '^/api/a{1,2}$',
      staleWhileRevalidate: '0',
    },
  });
  expect(settings).toMatchObject({
    store: 'redis',
    redis: 'redis://127.0.0.1:6379',
    defaultDuration: 3_600_000,
    maxSize: 64 * 1024 * 1024,
    storeTimeoutMs: 250,
    allowAdminChanges: false,
    apiKey: undefined,
    release: '42',
    responses: {
      enabled: true,
      ignoreParameters: ['utm_*', 'gclid'],
      include: [/^\/api\/a{1,2}$/i],
      staleWhileRevalidate: 0,
    },
  });
});

test.each([
  [true, { interval: 300_000 }],
  ['false', false],
  [{ interval: 2 }, { interval: 2000 }],
])('verify takes %j', (verify, parsed) => expect(parseConfig({ verify }).verify).toEqual(parsed));

test.each([
  [{ stor: 'redis' }, 'Unknown key "stor"'],
  [{ responses: { enable: true } }, 'responses: Unknown key "enable"'],
  [{ responses: true }, 'responses: Expected an object'],
  [{ store: 'disk' }, 'store: Expected "memory" or "redis" or "none"'],
  [{ store: 'redis', redis: ' ' }, 'redis: It is missing or empty'],
  [{ redis: { cluster: [] } }, 'redis: `cluster` must list'],
  [{ prefix: '{a}' }, 'prefix: '],
  [{ defaultDuration: 'a while' }, 'defaultDuration: "a while" is not a duration'],
  [{ invalidateOnDraft: 'maybe' }, 'invalidateOnDraft: Expected true or false'],
  [{ ignoreFields: ['views'] }, 'ignoreFields: Expected an object from content-type uids'],
  [{ ignoreFields: { 'api::post.post': [true] } }, 'ignoreFields: Expected text'],
  [{ observe: 'maybe' }, 'observe: Expected true or false'],
  [{ verify: { interval: 0 } }, 'verify: `interval` must be above 0'],
  [{ verify: { interval: 'often' } }, 'verify: interval: "often" is not a duration'],
  [{ verify: { every: 5 } }, 'verify: Unknown key "every"'],
  [{ maxSize: 128 }, 'maxSize: Expected a size'],
  [{ sources: { articles: 'news' } }, 'sources: "articles" is not a source id'],
  [{ sources: { 'type:entry': 5 } }, 'sources: In "type:entry"'],
  [{ responses: { include: ['('] } }, 'responses.include: Invalid regular expression'],
])('%j is refused by its key', (config, message) => expect(() => parseConfig(config)).toThrow(message));

test.each([[{ apiKey: 'hunter2' }], [{ redis: 'http://:hunter2@host' }]])(
  'refuses %j without repeating the secret',
  (config) => {
    expect(() => parseConfig(config)).toThrow(new RegExp(`^${Object.keys(config)[0]}: (?!.*hunter2)`));
  },
);
