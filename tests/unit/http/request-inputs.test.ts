import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';

import Koa from 'koa';
import { expect, test } from 'vitest';

import { Scope } from '../../../server/src/core/computation/scope';
import { tapsOf } from '../../../server/src/http/exchange';
import { noteArrival } from '../../../server/src/http/inputs/additions';
import { nextTokenChange } from '../../../server/src/http/inputs/credentials';
import { comparableText } from '../../../server/src/http/inputs/describe';
import { HandlerInputs } from '../../../server/src/http/inputs/handler-inputs';
import { Upstream } from '../../../server/src/http/inputs/upstream';
import { fingerprintOf } from '../../../server/src/http/inputs/values';

function createContext(headers = {}, middleware = () => undefined) {
  const req = Object.assign(new IncomingMessage(new Socket()), { url: '/', method: 'GET', headers });
  const ctx = new Koa().createContext(req, new ServerResponse(req));
  noteArrival(ctx);
  middleware(ctx);
  return ctx;
}

function runHandler(ctx, handler) {
  const scope = new Scope({ withElements: true });
  const inputs = new HandlerInputs(ctx, scope);
  inputs.watch([], {});
  inputs.resume();
  handler(ctx);
  inputs.stop();
  return { inputs, scope, fits: (other) => fingerprintOf(other, inputs.inputs) === inputs.fingerprint };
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
    const upstream = new Upstream(ctx, taps);
    taps.install();
    taps.listener = upstream;
    for (const name of ['X-Key', 'User-Agent', 'X-Request-Id', 'CF-Connecting-IP']) ctx.get(name);
    delete ctx.headers['x-key'];
    return upstream.text;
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
  expect([() => 1, new URL('http://a'), loop].map(comparableText)).toEqual([undefined, undefined, undefined]);
});

test('the earliest change of any token in a text is found', () => {
  const token = (claims) => `head.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.signature`;
  expect(nextTokenChange(`Bearer ${token({ exp: 9 })}; next=${token({ nbf: 7, exp: 20 })}`, 5000)).toBe(7000);
  expect(nextTokenChange(`${token({ nbf: 1 })} www.example.com`, 5000)).toBe(Infinity);
});
