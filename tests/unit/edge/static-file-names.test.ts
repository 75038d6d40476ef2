import path from 'node:path';

import fc from 'fast-check';
import { expect, test } from 'vitest';

import { fileNameOf, urlOf } from '../../../server/src/edge/static/file-names';

test.each([
  ['/api/tags', 'application/json; charset=utf-8', 'api/tags/@.json'],
  ['/api/tags/?filters[a][$eq]=b%20c', 'application/json', 'api/tags/@filters[a][$eq]=b%20c.json'],
  ['/', 'text/html', '@.html'],
  ['/api/tags', 'image/png', undefined],
  ...[
    '/api/../x',
    '/api/%2e%2e/x',
    '//x',
    '/api/.git/config',
    '/a\\b',
    '/a?b=../../c',
    '/a/@.json',
    '/a\0',
    'http://x/a',
    `/${'a'.repeat(101)}`,
  ].map((url) => [url, 'text/html', undefined]),
])('%j as %s is %j', (url, type, name) => expect(fileNameOf(url, type)).toBe(name));

test('no URL leads out of the folder, or to a hidden file', () => {
  const url = fc
    .string({ unit: fc.constantFrom('/', '/', '.', '..', '\\', '?', 'a', '%2f', '@', ':') })
    .map((text) => `/${text}`);
  const property = fc.property(url, (text) => {
    const name = fileNameOf(text, 'text/html');
    return name === undefined || (path.resolve('/folder', name) === `/folder/${name}` && !/(^|\/)\.|\\/.test(name));
  });
  fc.assert(property, { numRuns: 20_000, seed: 1 });
});

test.each(['/', '/api/tags', '/api/tags?a[b]=c.json'])(
  '%s is found again from its file name, and not from its gzip copy',
  (url) => {
    const name = fileNameOf(url, 'application/json');
    expect([urlOf(name), urlOf(`${name}.gz`)]).toEqual([url, undefined]);
  },
);
