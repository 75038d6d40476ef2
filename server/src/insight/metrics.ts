/** Prometheus's text format. Labels come from fixed lists and from the config, never from a request. */
import { BYPASS_REASONS, type Counts, type Overview, type Status } from '../contracts';
import type { Statistics } from '../core/statistics';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

type Sample = readonly [value: number | boolean, labels?: Record<string, string>];

const escaped = (text: string): string => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');

function lineOf(name: string, [value, labels = {}]: Sample): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
  return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${Number(value)}\n`;
}

/** A name that ends in `_total` is a counter. */
function metric(shortName: string, help: string, ...samples: Sample[]): string {
  const name = `cache_flag_${shortName}`;
  const head = `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n`;
  return samples.length > 0 ? head + samples.map((sample) => lineOf(name, sample)).join('') : '';
}

interface Figures extends Status, Pick<Overview, 'entries'>, Pick<Statistics, 'invalidations' | 'staleIfError'> {
  readonly maxSize: number;
}

export function metricsOf(figures: Figures): string {
  const { responses, fragments, bypassReasons, invalidations, store, entries, purgers, verification } = figures;
  const bypasses = new Map(bypassReasons.map(({ reason, count }) => [reason, count]));
  const byKind = (field: keyof Counts): Sample[] => [
    [responses[field], { kind: 'response' }],
    [fragments[field], { kind: 'fragment' }],
  ];
  const byPurger = (valueOf: (purger: Status['purgers'][number]) => number): Sample[] =>
    purgers.map((purger) => [valueOf(purger), { purger: purger.name }]);

  return [
    metric('hits_total', 'Answers from the cache.', ...byKind('hits')),
    metric('misses_total', 'Answers that were computed for the cache.', ...byKind('misses')),
    metric(
      'bypasses_total',
      'Answers that could not be cached.',
      // Prometheus sees no increase in a series that first appears above 0, so every reason is listed from the start.
      ...BYPASS_REASONS.map((reason): Sample => [bypasses.get(reason) ?? 0, { reason }]),
    ),
    metric('stale_if_error_total', 'Hits while the database could not be reached.', [figures.staleIfError]),
    metric(
      'invalidations_total',
      'Invalidations made by this instance.',
      [invalidations.some, { scope: 'some' }],
      [invalidations.all, { scope: 'all' }],
    ),
    metric('store_up', 'Whether the store is healthy.', [!store.failure, { store: store.name }]),
    metric('database_watched', 'Whether SQL is watched. Responses are cached only then.', [store.watchesDatabase]),
    metric('front_lane_on', 'Whether hits are answered before Koa.', [figures.frontLane.isOn]),
    entries ? metric('entries', 'Fragments and responses in the memory of this instance.', [entries.count]) : '',
    entries ? metric('memory_bytes', 'The size of the cached bodies in memory.', [entries.bytes]) : '',
    metric('memory_limit_bytes', 'The maxSize setting.', [figures.maxSize]),
    metric(
      'purge_pending_tags',
      'Tags that wait to be purged, on all instances.',
      ...byPurger(({ pending }) => pending),
    ),
    metric('purge_sent_tags_total', 'Tags that this instance has purged.', ...byPurger(({ sent }) => sent)),
    metric(
      'purge_failures',
      'Purges that failed for good, on all instances.',
      ...byPurger((one) => one.failures.length),
    ),
    metric('checks_total', 'Cached answers that were compared with new ones.', [verification.checks]),
    metric('mismatches_total', 'Cached answers that differed from new ones.', [verification.mismatches]),
    metric('start_time_seconds', 'When this instance started.', [Math.floor(figures.startedAt / 1000)]),
  ].join('');
}
