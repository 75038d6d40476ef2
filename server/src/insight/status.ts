import type { Core } from '@strapi/strapi';

import type { Settings } from '../config';
import type { Content } from '../content';
import type { Status } from '../contracts';
import type { Statistics } from '../core/statistics';
import type { GuardedStore } from '../core/store/guarded-store';
import type { Edge } from '../edge';
import type { Hooks } from '../host/hook';
import { describePlatform } from '../host/platform';
import type { Http } from '../http';
import type { Jobs } from '../operations/jobs';
import { instanceName } from './instance';

interface Parts {
  readonly strapi: Core.Strapi;
  readonly hooks: Pick<Hooks, 'failures'>;
  readonly settings: Settings;
  readonly store: Pick<GuardedStore, 'position' | 'failure' | 'warning'>;
  readonly content: Pick<Content, 'watching'>;
  readonly statistics: Statistics;
  readonly http: Http;
  readonly edge: Pick<Edge, 'status'> | undefined;
  readonly jobs: Pick<Jobs, 'list'>;
}

export async function statusOf(parts: Parts): Promise<Status> {
  const { strapi, hooks, settings, store, content, statistics, http, edge, jobs } = parts;
  // An idle instance notices that the store is down only by querying it.
  await store.position();
  const blocker = http.frontLaneBlocker();

  return {
    instance: instanceName(),
    startedAt: statistics.startedAt,
    store: {
      name: typeof settings.store === 'string' ? settings.store : 'custom',
      // A Redis that is down leaves caching on, but monitors that watch this field must still hear of it.
      failure: store.failure ?? store.warning,
      watchesDatabase: content.watching,
    },
    platform: describePlatform(strapi),
    failedHooks: hooks.failures,
    frontLane: { isOn: !blocker, blocker },
    ...structuredClone(statistics.totals),
    bypassReasons: [...statistics.reasons]
      .map(([reason, count]) => ({ reason, count }))
      .sort((a, b) => b.count - a.count),
    verification: {
      ...statistics.verification.status(),
      isOn: settings.verify !== false,
      isObserving: settings.observe,
    },
    ...((await edge?.status()) ?? { purgers: [] }),
    deployers: settings.edge.deployers.map(({ name }) => name),
    jobs: jobs.list,
  };
}
