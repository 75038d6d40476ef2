import { expect, onTestFinished, test, vi } from 'vitest';

import { parseConfig } from '../../../server/src/config';
import { EdgeTags } from '../../../server/src/edge/cdn/edge-tags';
import { PurgeQueue } from '../../../server/src/edge/cdn/purge-queue';
import { createPurger } from '../../../server/src/edge/cdn/purgers';
import { TokenBucket } from '../../../server/src/edge/cdn/token-bucket';
import { startCdn } from '../../support/cdn.mjs';

const createQueue = (purger) =>
  new PurgeQueue({
    purger,
    edgeTags: new EdgeTags('test'),
    attempts: 1,
    onChange() {},
    onFailure: async () => undefined,
  });
const flags = (count) => Array.from({ length: count }, (_, index) => `flag-${index}`);

test.each([
  ['netlify', 4, 1],
  ['cloudflare', 1, 3000],
])('%s is never sent more or sooner than it takes', async (name, rounds, count) => {
  const cdn = await startCdn();
  onTestFinished(cdn.stop);
  const queue = createQueue(createPurger(parseConfig({ edge: { purgers: [cdn.purgers[name]] } }).edge.purgers[0]));
  for (let round = 0; round < rounds; round += 1) {
    queue.add(flags(count));
    await queue.idle();
  }
  expect([cdn.violations, cdn.purged(name).length]).toEqual([[], rounds * (count + 1)]);
});

test('a backlog that the rate cannot clear becomes one purge of everything', async () => {
  const purge = vi.fn(async () => undefined);
  const queue = createQueue({ name: 'slow', rate: { perSecond: 5 / 60, burst: 25 }, purge });
  queue.add(flags(4000));
  await queue.idle();
  expect(purge.mock.calls).toEqual([[expect.objectContaining({ all: true, tags: [expect.stringMatching(/^all\./)] })]]);
});

test('a tag that fires again while its purge is on the way is sent again', async () => {
  const purge = vi.fn(async () => undefined).mockImplementationOnce(async () => queue.add(['news']));
  const queue = createQueue({ name: 'own', purge });
  queue.add(['news']);
  await queue.idle();
  expect(purge.mock.calls.map(([request]) => request.flags)).toEqual([['news'], ['news']]);
});

test('instances divide the rate between them', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const pace = Object.assign(new TokenBucket({ perSecond: 10, burst: 1 }), { instances: 2 });
  expect([pace.reserve(1), pace.reserve(1), pace.reserve(1)]).toEqual([0, 200, 400]);
});

test.each([
  [{ purgers: [{ type: 'akamai' }] }, 'edge.purgers.0: Expected a `type` of'],
  [{ purgers: [{ type: 'fastly', serviceId: 'a', token: '' }] }, 'edge.purgers.0.token: It is missing or empty.'],
  [
    { purgers: [{ type: 'webhook', url: 'http://127.0.0.1', secret: 'hunter2' }] },
    /^edge.purgers.0.secret: (?!.*hunter2)/,
  ],
  [{ purgers: Array(2).fill({ type: 'varnish', url: 'http://127.0.0.1' }) }, 'Two have the same name'],
  [{ deployers: [{ type: 'command', command: 'rsync -a' }] }, 'edge.deployers.0.command: Expected an array'],
  [{ deployers: [{ type: 'git', remote: 'a' }] }, 'edge.staticFiles.folder must be set'],
  [{ cacheControl: 'a\r\nb' }, 'edge.cacheControl: '],
])('edge config %# is refused', (edge, message) => expect(() => parseConfig({ edge })).toThrow(message));
