import { describe, expect, onTestFinished, test, vi } from 'vitest';

import { parseConfig } from '../../../server/src/config';
import { allEntries, anyDraft, anyPublished, entry } from '../../../server/src/content/surrogate-keys/keys';
import { ANY_CHANGE, ANY_DRAFT, EVERYTHING, mentionOf } from '../../../server/src/core/tags/tags';
import { CdnHeaders } from '../../../server/src/edge/cdn/cdn-headers';
import { PurgeQueue } from '../../../server/src/edge/cdn/purge-queue';
import { createPurger } from '../../../server/src/edge/cdn/purgers';
import { Repeats } from '../../../server/src/edge/cdn/repeats';
import { TokenBucket } from '../../../server/src/edge/cdn/token-bucket';
import { startCdn } from '../../support/cdn.mjs';
import { CREDENTIALS, startCloudFront } from '../../support/cloudfront.mjs';
import { createGate } from '../../support/gate.mjs';
import { createContext } from '../../support/koa-context.mjs';
import { createEdgeTags } from '../../support/schema';

const createQueue = (purger, options) =>
  new PurgeQueue({
    purger,
    edgeTags: createEdgeTags(),
    attempts: 1,
    onChange() {},
    onFailure: async () => undefined,
    ...options,
  });
const purgerOf = (config) => createPurger(parseConfig({ edge: { purgers: [config] } }).edge.purgers[0]);
const flags = (count) => Array.from({ length: count }, (_, index) => `flag-${index}`);

test.each([
  ['netlify', 4, 1],
  ['cloudflare', 1, 3000],
])('%s is never sent more or sooner than it takes', async (name, rounds, count) => {
  const cdn = await startCdn();
  onTestFinished(cdn.stop);
  const queue = createQueue(purgerOf(cdn.purgers[name]));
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

async function callsFor(tags, settings) {
  const calls = [];
  const queue = createQueue({ name: 'own', purge: async (request) => void calls.push(request), ...settings });
  queue.add(tags);
  await queue.idle();
  return calls;
}
const hashed = (tags) => tags.map((tag) => createEdgeTags().hash(tag));
const entries = (type, count) => Array.from({ length: count }, (_, id) => entry(type, `${id}`));

test.each([
  [19, [...entries('posts', 12), ...entries('files', 6)]],
  [18, [allEntries('posts'), anyPublished('posts'), ...entries('files', 6)]],
  [8, [allEntries('posts'), anyPublished('posts'), allEntries('files'), anyPublished('files')]],
])('a backlog is widened one type at a time, to fit %i', async (maxBacklog, expected) => {
  const [{ tags }] = await callsFor([...entries('posts', 12), ...entries('files', 6)], { maxBacklog });
  expect(tags.toSorted()).toEqual(hashed([...expected, ANY_CHANGE]).sort());
});

test('a purge of drafts spares a response that had no room for its tags', async () => {
  const [{ tags }] = await callsFor([anyDraft('posts')]);
  expect(tags).toEqual(hashed([anyDraft('posts'), ANY_DRAFT]));
});

test('every mentioned flag is delivered, at no cost to a purger that reads none', async () => {
  const tags = [entry('posts', '1'), ...flags(450).map(mentionOf)];
  const calls = await callsFor(tags);
  expect(calls.flatMap((call) => call.flags)).toEqual(flags(450));
  expect(calls.map((call) => call.tags.length)).toEqual([2, 1, 1]);
  expect(await callsFor(tags, { ignoresFlags: true })).toHaveLength(1);
});

test('a tag that is invalidated again while its purge is on the way is sent again', async () => {
  const purge = vi.fn(async () => undefined).mockImplementationOnce(async () => queue.add(['news']));
  const queue = createQueue({ name: 'own', purge });
  queue.add(['news']);
  await queue.idle();
  expect(purge.mock.calls.map(([request]) => request.flags)).toEqual([['news'], ['news']]);
});

test("by default a webhook's burst stays within Vercel's rate", async () => {
  const cdn = await startCdn();
  onTestFinished(cdn.stop);
  const queue = createQueue(purgerOf(cdn.purgers.vercel));
  queue.add(flags(60));
  await queue.idle();
  expect([cdn.violations, cdn.purged('vercel').length]).toEqual([[], 61]);
});

describe('a front end', () => {
  function createPair(purge) {
    const events = [];
    const note = (name) => (request) => void events.push(`${name} ${request.flags}`.trim());
    const cdn = createQueue(
      { name: 'cdn', batchSize: 2, purge: (request) => purge(request).then(() => note('cdn')(request)) },
      { attempts: 5 },
    );
    const site = createQueue({ name: 'site', purge: async (request) => note('site')(request) }, { ahead: [cdn] });
    return { events, site, add: (tags) => [site, cdn].forEach((queue) => queue.add(tags)) };
  }

  test("waits for all of a CDN's batches", async () => {
    const { events, site, add } = createPair(async () => undefined);
    add(['a', 'b', 'c']);
    await site.idle();
    expect(events).toEqual(['cdn a,b', 'cdn c', 'site a,b,c']);
  });

  test('does not wait for a CDN that fails, and is called again after its late retry', async () => {
    const gate = createGate();
    const { events, site, add } = createPair(vi.fn(gate.wait).mockRejectedValueOnce(new Error('down')));
    add(['a']);
    await gate.reached;
    await expect.poll(() => events).toEqual(['site a']);
    // So that it is stored, and outlives this process.
    expect(site.pending).toContain('a');
    gate.open();
    await site.idle();
    expect([events, site.pending]).toEqual([['site a', 'cdn a', 'site a'], []]);
  });
});

describe('`repeatAfter`', () => {
  /** Stops the clock by which repeats fall due. The result moves it. */
  function stopClock() {
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());
    return (ms) => vi.advanceTimersByTime(ms);
  }

  test('is two seconds for Fastly alone', async () => {
    const cdn = await startCdn();
    onTestFinished(cdn.stop);
    const repeats = Object.values(cdn.purgers).map((config) => purgerOf({ ...config, repeatAfter: undefined }));
    expect(repeats.filter(({ repeatAfter }) => repeatAfter)).toMatchObject([{ name: 'fastly', repeatAfter: 2 }]);
  });

  test('sends each purge once more under a new id, and keeps it pending until then', async () => {
    const [pass, calls] = [stopClock(), []];
    const queue = createQueue({ name: 'own', repeatAfter: '1 minute', purge: async (call) => void calls.push(call) });
    for (const [index, flag] of ['a', 'b'].entries()) {
      queue.add([flag]);
      await expect.poll(() => calls.length).toBe(index + 1);
      pass(20_000);
    }
    expect(queue.pending).toEqual(expect.arrayContaining(['a', 'b']));
    pass(20_000);
    await expect.poll(() => queue.pending).not.toContain('a');
    expect(calls).toHaveLength(3);
    pass(20_000);
    await queue.idle();
    expect([calls.flatMap((call) => call.flags), new Set(calls.map(({ id }) => id)).size]).toEqual([[...'abab'], 4]);
  });

  test('stays within the rate', async () => {
    const cdn = await startCdn();
    onTestFinished(cdn.stop);
    const queue = createQueue(purgerOf({ ...cdn.purgers.vercel, repeatAfter: 0.01 }));
    queue.add(flags(30));
    await queue.idle();
    expect([cdn.violations, cdn.purged('vercel').length]).toEqual([[], 62]);
  });

  test("a front end is called once a CDN's purge has taken effect, and again after its repeat", async () => {
    const [pass, events] = [stopClock(), []];
    const note = (name) => async () => void events.push(`${name} ${performance.now() - start}`);
    const { takesEffectMs } = purgerOf({ type: 'cloudflare', token: 'a', zoneId: 'a' });
    const cdn = createQueue({ name: 'cdn', takesEffectMs, repeatAfter: 2, purge: note('cdn') });
    const site = createQueue({ name: 'site', purge: note('site') }, { ahead: [cdn] });
    const start = performance.now();
    for (const queue of [site, cdn]) queue.add(['a']);
    for (const count of [1, 2, 3, 4]) {
      await expect.poll(() => events.length).toBe(count);
      pass(1000);
    }
    expect(events).toEqual(['cdn 0', 'site 1000', 'cdn 2000', 'site 3000']);
  });

  test("a front end's own repeat follows only the call that came after the CDN's repeat", async () => {
    const [pass, calls] = [stopClock(), { cdn: 0, site: 0 }];
    const count = (name) => async () => void (calls[name] += 1);
    const cdn = createQueue({ name: 'cdn', repeatAfter: 2, purge: count('cdn') });
    const site = createQueue({ name: 'site', repeatAfter: 5, purge: count('site') }, { ahead: [cdn] });
    for (const queue of [site, cdn]) queue.add(['a']);
    await expect.poll(() => calls).toEqual({ cdn: 1, site: 1 });
    pass(2000);
    await expect.poll(() => calls).toEqual({ cdn: 2, site: 2 });
    pass(5000);
    await site.idle();
    expect(calls.site).toBe(3);
  });

  test('repeats that are due together share calls, up to the batch size', async () => {
    const [pass, calls] = [stopClock(), []];
    const purge = async (call) => void calls.push(call.flags.join(''));
    const queue = createQueue({ name: 'own', batchSize: 4, repeatAfter: 1, purge });
    for (const [index, flag] of [...'ababcd'].entries()) {
      queue.add([flag]);
      await expect.poll(() => calls.length).toBe(index + 1);
    }
    pass(1000);
    await queue.idle();
    expect(calls.slice(6)).toEqual(['abc', 'd']);
  });

  test('too many repeats become a purge of everything, which is due only once all of them are', () => {
    const repeats = new Repeats();
    let isCdnDone = false;
    repeats.add({ tags: ['first'], addition: 1, isDue: () => isCdnDone, isRepeated: true });
    for (const flag of flags(1000)) repeats.add({ tags: [flag], addition: 2, isDue: () => true, isRepeated: false });
    const due = () => repeats.due(true, () => true).flatMap(({ tags }) => tags);
    expect(due()).toEqual([]);
    isCdnDone = true;
    expect(due()).toEqual([EVERYTHING]);
  });

  test('counts as unset if it is empty, as a missing environment variable is', async () => {
    const purge = vi.fn(async () => undefined);
    const queue = createQueue(purgerOf({ name: 'own', repeatAfter: ' ', purge }));
    queue.add(['a']);
    await queue.idle();
    expect(purge).toHaveBeenCalledOnce();
  });
});

describe('CloudFront', () => {
  async function setUp(settings) {
    const service = await startCloudFront();
    onTestFinished(service.stop);
    const onFailure = vi.fn(async () => undefined);
    const queue = createQueue(purgerOf({ ...service.purger, ...settings }), { attempts: 3, onFailure });
    const purge = (tags) => (queue.add(tags), queue.idle());
    return { service, onFailure, purge, queue };
  }

  test('may take half a minute to complete, in a purge and in the connection test', async () => {
    const { service, purge, queue } = await setUp();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    service.isSlow = true;
    const [purged, tested] = [purge(['news']), queue.test()];
    while (service.inProgress() < 2) await new Promise(setImmediate);
    vi.advanceTimersByTime(30_000);
    service.isSlow = false;
    await purged;
    expect([await tested, service.requests]).toEqual([undefined, 4]);
  });

  test('is pending until the invalidation has completed, and a throttled call is retried and billed once', async () => {
    const { service, onFailure, purge } = await setUp();
    service.throttle('POST', 'TooManyInvalidationsInProgress');
    service.throttle('GET', 'Throttling');
    await purge(flags(3));
    expect([service.billed.length, service.inProgress(), onFailure.mock.calls]).toEqual([4, 0, []]);
  });

  test('is billed one tag for a large backlog', async () => {
    const { service, purge } = await setUp();
    await purge(flags(101));
    expect(service.billed).toEqual([expect.stringMatching(/^all\./)]);
  });

  test.each([
    [{ distributionId: 'OTHER' }, 'HTTP 404: NoSuchDistribution'],
    [{ accessKeyId: `${CREDENTIALS.accessKeyId}X` }, 'HTTP 403: InvalidClientTokenId: [hidden] is not known'],
  ])('refuses %j for good', async (settings, error) => {
    const { service, onFailure, purge } = await setUp(settings);
    await purge(['news']);
    expect([service.requests, onFailure.mock.calls[0][1]]).toEqual([1, expect.stringContaining(error)]);
  });

  test('reaches an object that has more dependencies than it keeps tags', async () => {
    const { service, purge } = await setUp();
    const { edge } = parseConfig({ edge: { purgers: [service.purger] } });
    const ctx = createContext();
    new CdnHeaders(
      edge,
      edge.purgers.map((purger) => createPurger(purger)),
      createEdgeTags(),
    ).tag(ctx, { tags: flags(51) });
    const object = service.keep(ctx.response.get('Cache-Tag'));
    await purge(['flag-50']);
    expect(object.isPurged).toBe(true);
  });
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
  [{ purgers: [{ type: 'cloudfront', distributionId: 'E1', accessKeyId: 'a' }] }, 'Give both accessKeyId and'],
  [{ staticFiles: { folder: 'site' } }, 'They need responses.enabled'],
  [{ warming: { onInvalidate: true } }, 'It needs responses.enabled or graphql.enabled'],
  [{ purgers: [{ name: 'own', purge() {}, repeatAfter: 'soon' }] }, 'edge.purgers.0.repeatAfter: '],
  [{ purgers: [{ name: 'own', purge() {}, takesEffectMs: '1s' }] }, 'edge.purgers.0.takesEffectMs: Expected'],
  [{ purgers: [{ name: 'own', purge() {}, timeoutMs: NaN }] }, 'edge.purgers.0.timeoutMs: Expected'],
  [{ cacheControl: 'a\r\nb' }, 'edge.cacheControl: '],
])('edge config %# is refused', (edge, message) => expect(() => parseConfig({ edge })).toThrow(message));

test('GraphQL alone can be warmed', () => {
  const { edge } = parseConfig({ graphql: { enabled: true }, edge: { warming: { onInvalidate: true } } });
  expect(edge.warming.onInvalidate).toBe(true);
});
