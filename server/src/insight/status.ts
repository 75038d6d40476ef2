import { hostname } from 'node:os';

import type { Status } from '../contracts';
import type { Runtime } from '../runtime';

export async function statusOf({
  settings,
  store,
  content,
  statistics,
  frontLane,
  edge,
  jobs,
}: Runtime): Promise<Status> {
  // An idle instance learns of a fault only by asking.
  await store.position();
  const switchedOff = settings.responses.enabled ? 'responses.frontLane: false' : 'responses.enabled: false';

  return {
    instance: `${hostname()}:${process.pid}`,
    startedAt: statistics.startedAt,
    store: {
      name: typeof settings.store === 'string' ? settings.store : 'custom',
      failure: store.failure,
      watchesDatabase: content.watching,
    },
    frontLane: {
      isOn: frontLane !== undefined && !frontLane.blocker,
      blocker: frontLane ? frontLane.blocker : switchedOff,
    },
    ...structuredClone(statistics.totals),
    bypassReasons: [...statistics.reasons]
      .map(([reason, count]) => ({ reason, count }))
      .sort((a, b) => b.count - a.count),
    purgers: (await edge?.purges?.status()) ?? [],
    deployers: settings.edge.deployers.map(({ name }) => name),
    hasExpired: await edge?.deferral?.isWaiting(),
    staticFiles: edge?.mirror?.files.count,
    jobs: jobs.list,
  };
}
