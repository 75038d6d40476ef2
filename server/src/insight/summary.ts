import type { Settings } from '../config';

const PLACES = {
  database: 'in memory, kept fresh through the database store',
  redis: 'in memory, and shared through the redis store',
  memory: 'in the memory store of this process',
};

const list = (items: readonly string[]): string => new Intl.ListFormat('en-GB').format(items);

/** The line at boot: what is cached, on which store, and what is off, with the key that turns it on. */
export function summaryOf({ store, observe, responses, graphql }: Settings, hasGraphql: boolean): string {
  if (store === 'none') return "nothing is cached, because of store: 'none'";
  const features = [
    { what: 'REST responses', key: 'responses.enabled', isOn: responses.enabled, applies: true },
    { what: 'GraphQL queries', key: 'graphql.enabled', isOn: graphql.enabled, applies: hasGraphql },
    { what: 'REST for signed-in users', key: 'responses.users', isOn: responses.users, applies: responses.enabled },
    {
      what: 'GraphQL for signed-in users',
      key: 'graphql.users',
      isOn: graphql.users,
      applies: hasGraphql && graphql.enabled,
    },
  ].filter(({ applies }) => applies);
  const on = features.flatMap(({ what, isOn }) => (isOn ? what : []));
  const off = features.flatMap(({ what, key, isOn }) => (isOn ? [] : `${what} (${key})`));
  if (responses.enabled && responses.include.length === 0)
    off.push('custom routes without cacheFlag (responses.include)');

  const where = typeof store === 'string' ? PLACES[store] : "in the app's own store";
  const cached = observe
    ? `only observing ${list(on) || 'nothing'} ${where}, until observe is switched off`
    : `caching ${list([...on, 'fragments'])} ${where}`;
  return off.length > 0 ? `${cached}. Off: ${off.join(', ')}` : cached;
}
