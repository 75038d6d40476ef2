/** Content that is scheduled by comparing a column with the clock. The process's time zone is Asia/Kolkata. */
import { until } from '../../support/processes.mjs';

const EVENT = 'api::event.event';
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
/** Ten in the morning there. */
const START = Date.parse('2031-03-10T04:30:17.123Z');

const published = { status: 'published', fields: ['name'], sort: 'name' };
const two = (number) => `${number}`.padStart(2, '0');
const localDay = (date) => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
const localTime = (date) => `${two(date.getHours())}:${two(date.getMinutes())}:${two(date.getSeconds())}`;

async function begin({ strapi, setClock }, events) {
  setClock(START);
  await strapi.db.query(EVENT).deleteMany();
  await strapi.db.query('shared.notice').deleteMany();
  const created = [];
  for (const data of events) created.push(await strapi.documents(EVENT).create({ data, status: 'published' }));
  return created;
}

/** It hits until just before each moment, is right from then on, and hits again. */
async function changesAt({ get, warm, setClock, check }, moments, path = '/open/:id') {
  let { body } = await warm(path);
  for (const moment of moments) {
    setClock(moment - 20_000);
    await get(path, {}, 'HIT');
    setClock(moment + 1000);
    const previous = body;
    ({ body } = await warm(path));
    check(body !== previous, true);
  }
}

const filtering = (events, filters, moments) => async (kit) => {
  await begin(kit, events);
  kit.code.handler = () => kit.strapi.documents(EVENT).findMany({ ...published, filters: filters(new Date()) });
  await changesAt(kit, moments);
};

const DUE = [
  { name: 'past', showAt: new Date(START - HOUR) },
  { name: 'soon', showAt: new Date(START + HOUR) },
  { name: 'later', showAt: new Date(START + 2 * HOUR) },
];
const DUE_AT = [START + HOUR, START + 2 * HOUR];

const raw = (condition, moments) => async (kit) => {
  await begin(kit, DUE);
  kit.code.handler = () =>
    condition(kit.strapi.db.connection('events').whereNotNull('published_at').orderBy('name').select('name'));
  await changesAt(kit, moments);
};

export default {
  'entries come due': filtering(DUE, (now) => ({ showAt: { $lte: now } }), DUE_AT),

  'by ISO text': filtering(DUE, (now) => ({ showAt: { $lt: now.toISOString() } }), DUE_AT),

  'entries expire, by a timestamp': filtering(
    [{ name: 'ending', hideAt: `${START + HOUR}` }, { name: 'lasting' }],
    (now) => ({ $or: [{ hideAt: { $null: true } }, { hideAt: { $gt: now } }] }),
    [START + HOUR],
  ),

  'a window that moves with the clock': filtering(
    [{ name: 'old', showAt: new Date(START - 7 * DAY + HOUR) }, DUE[2]],
    (now) => ({ showAt: { $between: [new Date(now - 7 * DAY), now] } }),
    [START + HOUR, START + 2 * HOUR],
  ),

  'a time that is rounded to the minute': filtering(
    [{ name: 'soon', showAt: new Date('2031-03-10T06:00:00Z') }],
    (now) => ({ showAt: { $lte: new Date(now - (now % MINUTE)) } }),
    [Date.parse('2031-03-10T06:00:00Z')],
  ),

  'a time that is rounded to the hour': filtering(
    [{ name: 'soon', showAt: new Date('2031-03-10T04:45:00Z') }],
    (now) => ({ showAt: { $lte: new Date(now - (now % HOUR)) } }),
    [Date.parse('2031-03-10T05:00:00Z')],
  ),

  'the start of the day a week ago': filtering(
    [{ name: 'old', showAt: new Date(START - 7 * DAY) }],
    (now) => ({ showAt: { $gte: new Date(now.setHours(0, 0, 0, 0) - 7 * DAY) } }),
    [Date.parse('2031-03-10T18:30:00Z')],
  ),

  'a date three days ahead': filtering(
    [{ name: 'coming', day: '2031-03-14' }],
    (now) => ({ day: { $lte: localDay(new Date(+now + 3 * DAY)) } }),
    [Date.parse('2031-03-10T18:30:00Z')],
  ),

  'a date': filtering([{ name: 'tomorrow', day: '2031-03-11' }], (now) => ({ day: { $lte: localDay(now) } }), [
    Date.parse('2031-03-10T18:30:00Z'),
  ]),

  'a date that equals today': filtering([{ name: 'today', day: '2031-03-10' }], (now) => ({ day: localDay(now) }), [
    Date.parse('2031-03-10T18:30:00Z'),
  ]),

  'the start of today': filtering([DUE[0]], (now) => ({ showAt: { $gte: new Date(now.setHours(0, 0, 0, 0)) } }), [
    Date.parse('2031-03-10T18:30:00Z'),
  ]),

  'a time of day, and midnight': filtering(
    [{ name: 'noon', opens: '12:00:00.000' }],
    (now) => ({ opens: { $lte: localTime(now) } }),
    [Date.parse('2031-03-10T06:30:00Z'), Date.parse('2031-03-10T18:30:00Z')],
  ),

  'knex, without an alias': raw((query) => query.where('show_at', '<=', new Date()), DUE_AT),

  'knex, with the clock on the left': raw((query) => query.whereRaw('? >= show_at', [new Date()]), DUE_AT),

  async 'a filter on related rows'(kit) {
    const [, soon] = await begin(kit, DUE);
    await kit.strapi
      .documents(EVENT)
      .create({ data: { name: 'whole', parts: [soon.documentId] }, status: 'published' });
    kit.code.handler = () =>
      kit.strapi.documents(EVENT).findMany({ ...published, filters: { parts: { showAt: { $lte: new Date() } } } });
    await changesAt(kit, [START + HOUR]);
  },

  async 'a populate of components'(kit) {
    await begin(kit, [{ name: 'page', notices: DUE.map(({ name, showAt }) => ({ text: name, showAt })) }]);
    const notices = () => ({ fields: ['text'], filters: { showAt: { $lte: new Date() } } });
    kit.code.handler = () => kit.strapi.documents(EVENT).findMany({ ...published, populate: { notices: notices() } });
    await changesAt(kit, DUE_AT);
  },

  async 'a document middleware on a core route'(kit) {
    await begin(kit, DUE);
    const token = await kit.strapi
      .service('admin::api-token')
      .create({ name: 'clock', type: 'read-only', lifespan: null });
    kit.code.documents = ({ uid, params }, next) => {
      if (uid === EVENT) params.filters = { showAt: { $lte: new Date() } };
      return next();
    };
    const headers = { authorization: `Bearer ${token.accessKey}` };
    const withToken = {
      ...kit,
      get: (path, _, expected) => kit.get(path, headers, expected),
      warm: (path) => kit.warm(path, headers),
    };
    await changesAt(withToken, DUE_AT, '/events?fields=name&sort=name');
  },

  async 'inside a fragment'(kit) {
    await begin(kit, DUE);
    const due = () =>
      kit.strapi.documents(EVENT).count({ status: 'published', filters: { showAt: { $lte: new Date() } } });
    kit.code.handler = () => kit.cache.fragment({ key: 'due', withElements: true }, due);
    await changesAt(kit, DUE_AT);
  },

  async 'a write moves the moment'(kit) {
    const { strapi, code, warm } = kit;
    const [, , { documentId }] = await begin(kit, DUE);
    code.handler = () => strapi.documents(EVENT).findMany({ ...published, filters: { showAt: { $lte: new Date() } } });
    await warm('/open/:id');
    await strapi.db.query(EVENT).updateMany({ where: { documentId }, data: { showAt: new Date(START + 10 * MINUTE) } });
    await changesAt(kit, [START + 10 * MINUTE, START + HOUR]);
  },

  async 'a fixed date expires nothing'(kit) {
    const { strapi, code, get, warm, setClock } = kit;
    await begin(kit, DUE);
    const filters = { showAt: { $lte: '2031-03-10T05:00:00Z' }, name: { $ne: 'now' } };
    code.handler = () => strapi.documents(EVENT).findMany({ ...published, filters });
    await warm('/open/:id');
    setClock(START + 20 * HOUR);
    await get('/open/:id', {}, 'HIT');
  },

  async 'a comparison that cannot be worked out'(kit) {
    const { strapi, code, get } = kit;
    await begin(kit, DUE);
    code.handler = () =>
      strapi.db.connection('events').whereRaw('coalesce(show_at, created_at) <= ?', [new Date()]).pluck('name');
    await get('/open/:id', {}, 'reads-clock');
  },

  /** The database's clock cannot be set, so this one waits. */
  async 'PostgreSQL’s now as a bound value'({ strapi, code, send, get, warm }) {
    const knex = strapi.db.connection;
    await knex('events').delete();
    const [{ id }] = await knex('events').insert({ name: 'soon', show_at: knex.raw("now() + interval '1 hour'") }, [
      'id',
    ]);
    const due = () => knex('events').where('show_at', '<=', 'now').pluck('name');
    code.handler = due;
    await warm('/open/:id');
    await knex('events')
      .where({ id })
      .update({ show_at: knex.raw("now() + interval '2 seconds'") });
    await send('/open/:id');
    await until('the entry to come due', async () => (await due()).length > 0);
    await get('/open/:id');
  },
};
