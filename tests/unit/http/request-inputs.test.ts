import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';

import Koa from 'koa';
import { expect, test } from 'vitest';

import { defaults } from '../../../server/src/config/defaults';
import { Scope } from '../../../server/src/core/computation/scope';
import { Patches } from '../../../server/src/host/patches';
import { noteArrival } from '../../../server/src/host/request/additions';
import { tapPrototypes, tapsOf } from '../../../server/src/host/request/taps';
import { nextTokenChange } from '../../../server/src/http/request/credentials';
import { comparableText } from '../../../server/src/http/request/describe';
import { HandlerInputs } from '../../../server/src/http/request/handler-inputs';
import { MiddlewareReads } from '../../../server/src/http/request/middleware-reads';
import { textsOf } from '../../../server/src/http/request/values';

const app = new Koa();
tapPrototypes(new Patches(), app);

function createContext(headers = {}, middleware = () => undefined) {
  const req = Object.assign(new IncomingMessage(new Socket()), { url: '/', method: 'GET', headers });
  const ctx = app.createContext(req, new ServerResponse(req));
  noteArrival(ctx);
  middleware(ctx);
  return ctx;
}

function runHandler(ctx, handler) {
  const scope = new Scope({ withElements: true });
  const inputs = new HandlerInputs(ctx, scope, { presets: {}, ignoredState: [] });
  inputs.resume();
  handler(ctx);
  inputs.stop();
  return {
    inputs,
    scope,
    fits: (other) => textsOf(other, inputs.inputs).every((text, at) => text === inputs.readings[at].text),
  };
}

test('a header counts once it is read, also where it is absent', () => {
  const { fits } = runHandler(createContext({ other: '1' }), (ctx) => ctx.get('X-Key'));
  expect([fits(createContext({ other: '2' })), fits(createContext({ 'x-key': 'a' }))]).toEqual([true, false]);
});

test.each(['state', 'request', 'response', 'req', 'res'])(
  'what a middleware left on ctx.%s counts if it is read',
  (place) => {
    for (const key of ['name', Symbol('name')]) {
      const withValues = (read, unread) =>
        createContext({}, (ctx) => Object.assign(ctx[place], { [key]: read, unread }));
      const { fits } = runHandler(withValues('a', 1), (ctx) => ctx[place][key]);
      expect([fits(withValues('a', 2)), fits(withValues('b', 1)), fits(createContext())]).toEqual([true, false, false]);
    }
  },
);

test.each([
  ['reads-state', (ctx) => ctx.state.lookUp],
  ['reads-address', (ctx) => ctx.ip],
  ['reads-raw-headers', (ctx) => ctx.req.rawHeaders[0]],
])('a handler is refused as %s', (reason, handler) => {
  const ctx = createContext({}, ({ state }) => (state.lookUp = () => 1));
  expect(runHandler(ctx, handler).scope.refusal).toBe(reason);
});

test('a change that the handler leaves is noticed, however deep', () => {
  const leaves = (handler) =>
    runHandler(
      createContext({}, ({ state }) => (state.meta = {})),
      handler,
    ).inputs.leftChanges();
  const handlers = [(ctx) => ctx.state.meta, (ctx) => (ctx.state.meta.note = 1), (ctx) => (ctx.res.note = 1)];
  expect(handlers.map(leaves)).toEqual([false, true, true]);
});

test('what a middleware read is in the key as it was then, apart from what loggers read', () => {
  function textFor(headers) {
    const ctx = createContext(headers);
    const taps = tapsOf(ctx);
    const reads = new MiddlewareReads(ctx, new Set(defaults.ignoreHeaders));
    taps.install();
    taps.listener = reads;
    for (const name of ['X-Key', 'User-Agent', 'X-Request-Id', 'CF-Connecting-IP']) ctx.get(name);
    delete ctx.headers['x-key'];
    return reads.text;
  }
  expect(textFor({ 'x-key': 'a', 'user-agent': 'u', 'x-request-id': '1', 'cf-connecting-ip': '1' })).toBe(
    textFor({ 'x-key': 'a' }),
  );
  expect(textFor({ 'x-key': 'a' })).not.toBe(textFor({ 'x-key': 'b' }));
});

test('values that differ have different texts, and those that cannot be seen into have none', () => {
  const values = [
    undefined,
    null,
    'null',
    1,
    '1',
    1n,
    [],
    {},
    { a: undefined },
    new Map([[1, 2]]),
    new Set([1, 2]),
    new Date(1),
  ];
  expect(new Set(values.map(comparableText)).size).toBe(values.length);
  const loop = {};
  loop.loop = loop;
  const hidden = [() => 1, new URL('http://a'), loop, new (class extends Map {})(), new (class extends Date {})()];
  expect(hidden.map(comparableText)).toEqual(hidden.map(() => undefined));
});

test('the earliest change of any token in a text is found', () => {
  const token = (claims) => `head.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.signature`;
  expect(nextTokenChange(`Bearer ${token({ exp: 9 })}; next=${token({ nbf: 7, exp: 20 })}`, 5000)).toBe(7000);
  expect(nextTokenChange(`${token({ nbf: 1 })} www.example.com`, 5000)).toBe(Infinity);
});
