import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';

import { describe, expect, test } from 'vitest';

import { API_KEY, bootApp } from '../../support/app';
import { createToken } from '../../support/callers.mjs';
import { COMMAND, runCommand } from '../../support/command.mjs';
import { invalidatedBy, outcomeOf, warm } from '../../support/probes';
import { freePort, run } from '../../support/processes.mjs';

const app = await bootApp({ config: { apiKey: API_KEY, responses: { enabled: true } } });
const { cache, http } = app;
const env = { CACHE_FLAG_URL: app.origin, CACHE_FLAG_API_KEY: API_KEY };
const command = (...args) => runCommand(args, { env });

test('with no edge configured, none of it is loaded', () => {
  const loaded = Object.keys(createRequire(import.meta.url).cache).filter((file) =>
    /dist.server.edge|light-my-request/.test(file),
  );
  // This one holds the class that the package exports for purgers.
  expect(loaded.map((file) => path.basename(file))).toEqual(['errors.js']);
});

test.each([
  [['invalidate', 'news,images'], ['news', 'images'], 'Invalidated news, images.\n'],
  [['invalidate', 'news', 'images', '--json'], ['news', 'images'], '{"flags":["news","images"],"all":false}\n'],
  [['invalidate', '--all'], ['news', 'images', 'other'], 'Invalidated everything.\n'],
  [['refresh', 'news'], ['news'], 'refresh done.\n'],
])('%j reaches the memory store of the running app', async (args, invalidated, stdout) => {
  let result;
  expect(
    await invalidatedBy(cache, ['news', 'images', 'other'], async () => (result = await command(...args))),
  ).toEqual(invalidated);
  expect(result).toEqual({ code: 0, stdout, stderr: '' });
});

test('warm fills the cache, and refresh renews a URL with all its queries', async () => {
  expect(await command('warm', '/api/tags', '/api/homepage')).toMatchObject({
    code: 0,
    stdout: 'warm done: 2 warmed, 0 skipped.\n',
  });
  await warm(() => http.get('/api/tags?sort=id'));
  expect((await command('refresh', '--urls', '/api/tags')).code).toBe(0);
  const outcomes = await Promise.all(
    ['tags', 'tags?sort=id', 'homepage'].map((url) => http.get(`/api/${url}`).then(outcomeOf)),
  );
  expect(outcomes).toEqual(['HIT', 'MISS', 'HIT']);
});

test('a terminal gets a progress bar', async () => {
  const asTerminal = `process.stderr.isTTY = true; process.argv.splice(1, 0, 'cache-flag'); require(${JSON.stringify(COMMAND)})`;
  expect(await run(process.execPath, ['-e', asTerminal, 'warm'], { env })).toMatch(
    /warm +\[#+-+\] 5\/15[^]*warm done: 15 warmed/,
  );
});

test('status and help', async () => {
  expect(await command('status')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Store: database, available\nFront lane: on'),
  });
  expect(JSON.parse((await command('status', '--json')).stdout).store.name).toBe('database');
  expect(await runCommand(['--help'])).toMatchObject({ code: 0, stdout: expect.stringContaining('Exit codes') });
});

test.each([
  ['plain', (text) => text],
  ['with a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
])('reads a .env that is %s', async (_, encode) => {
  writeFileSync(path.join(app.folder, '.env'), encode(`PORT=${app.env.PORT}\nCACHE_FLAG_API_KEY="${API_KEY}"\n`));
  expect((await runCommand(['status'], { cwd: app.folder })).code).toBe(0);
});

test.each([
  [['invalidate'], 2, 'invalidate takes flags, or --all'],
  [['invalidate', ''], 2, '`flags` is empty'],
  [['invalidate', 'news', '--all'], 2, 'invalidate takes'],
  [['refresh', '--urls'], 2, '`urls` is empty'],
  [['flush'], 2, 'Unknown command "flush"'],
  [['status', '--verbose'], 2, '--verbose'],
  [['purge', '--all'], 2, 'edge.purgers is empty'],
  [['warm', '/api/odd-ones'], 1, 'not cached (HTTP 403)'],
  [['invalidate', 'news', '--key', 'wrong'], 4, 'The API key is wrong'],
  [['invalidate', 'news', '--url', `${app.origin}/other`], 3, 'Check --url'],
  [['invalidate', 'news', '--url', `http://127.0.0.1:${await freePort()}`], 3, 'Is it running?'],
])('%j exits with %d', async (args, code, message) => {
  let result;
  expect(await invalidatedBy(cache, ['news'], async () => (result = await command(...args)))).toEqual([]);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
});

describe('the routes of the operations', () => {
  const request = (caller, name) => caller[/^(status|metrics)/.test(name) ? 'get' : 'post'](`/api/cache-flag/${name}`);

  test.each(['purge', 'warm', 'deploy', 'refresh', 'retry', 'test', 'status', 'metrics'])(
    '%s is guarded like the invalidate route',
    async (name) => {
      const others = [
        await createToken(app, 'read-only'),
        await createToken(app, 'custom', ['plugin::cache-flag.cache.invalidate']),
      ];
      for (const caller of [app, ...others]) expect((await request(caller.http, name)).status).toBe(403);

      const allowed = await createToken(app, 'custom', [`plugin::cache-flag.cache.${name}`]);
      expect((await request(allowed.http, name)).status).toBe(['purge', 'deploy'].includes(name) ? 400 : 200);
      expect((await request(allowed.http, `${name}?flag=a`).expect(400)).body.error.message).toContain(
        'Unknown parameter "flag"',
      );
    },
  );

  test('a failed job is not a 200', async () => {
    const { body } = await request(http, 'warm?urls=/api/odd-ones').set('X-Cache-Flag-Key', API_KEY).expect(502);
    expect(body.state).toBe('failed');
  });
});
