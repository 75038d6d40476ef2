import { expect, test } from 'vitest';

import { RouteStatistics } from '../../../server/src/core/route-statistics';
import { Verification } from '../../../server/src/core/verification';
import { operationNameOf } from '../../../server/src/http/graphql/operation-name';
import { Impact, Impacts } from '../../../server/src/insight/impacts';

test('operations past the limit share a row, and leave room for routes', () => {
  const routes = new RouteStatistics();
  for (let index = 0; index < 1000; index += 1) routes.of('graphql', `Op${index}`).countComputed([], 1);
  const late = routes.of('rest', '/api/late');
  late.countComputed([], 10);
  late.countComputed([], 30);
  for (const reason of ['draft', 'signed-in', 'signed-in'] as const) late.countComputed([reason], 20);
  late.hits.frontLane += 3;

  const [others, route, ...rest] = routes.list();
  expect([others.name, others.misses, rest.length]).toEqual([undefined, 800, 200]);
  expect(route).toMatchObject({ name: '/api/late', savedMs: 60, averageMs: 20, mainReason: 'signed-in' });
});

test.each([
  [{ operationName: 'Menu', query: 'query A { a } query Menu { b }' }, 'Menu'],
  [{ query: 'query Home($id: ID) { page }' }, 'Home'],
  [{ query: '{ found: articles(title: "query secret") { title } }' }, '{ articles }'],
  [{ operationName: '<b>', extensions: {} }, '{ … }'],
  [[], '{ … }'],
])('%j is called %s', (operation, name) => expect(operationNameOf(operation)).toBe(name));

test('every mismatch is counted, and the latest 50 are kept', () => {
  const verification = new Verification();
  for (let index = 0; index < 60; index += 1)
    verification.noteMismatch({ route: `/${index}`, paths: Array(99).fill('data'), cause: 'unseen-write' });
  verification.noteObserved({ wouldHit: false, ms: 5 });
  verification.noteObserved({ wouldHit: true, ms: 3 });

  const { mismatches, latest, observed } = verification.status();
  expect([mismatches, latest.length, latest[0].route, latest[0].paths.length]).toEqual([60, 50, '/59', 10]);
  expect(observed).toEqual({ requests: 2, wouldHit: 1, totalMs: 8, savedMs: 3 });
});

test('a fragment is attributed to the first invalidation that matched it, even one that reports late', () => {
  const [impacts, first, second] = [new Impacts(), new Impact(), new Impact()];
  const fragment = (label, tags, storedAt = 0) => ({ tags, about: { label, storedAt } });
  impacts.dropped(fragment('found early', ['a']));
  impacts.note(first, ['a']);
  impacts.note(second, ['a', 'b']);
  impacts.dropped(fragment('both', ['b', 'a']));
  impacts.dropped(fragment('second only', ['b']));
  impacts.dropped(fragment('stored since', ['a'], Infinity));
  expect([first.ended.labels, second.ended.labels]).toEqual([['found early', 'both'], ['second only']]);
});
