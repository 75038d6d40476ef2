import { setTimeout as pause } from 'node:timers/promises';

import type * as Sdk from '@aws-sdk/client-cloudfront';

import type { PurgerSettings } from '../../../config/edge';
import { InputError } from '../../../core/support/errors';
import { PurgeError } from '../../errors';
import type { Purger } from '../../types';
import { isFinalStatus } from './call';

const POLL_MS = 1000;
/** These come with a 4xx, and pass by themselves. */
const PASSING = /Throttl|TooMany|LimitExceeded|Expired|Skewed/;

type Settings = Extract<PurgerSettings, { type: 'cloudfront' }>;

interface Connection {
  readonly sdk: typeof Sdk;
  readonly client: Sdk.CloudFrontClient;
}

async function connect({ name, region, apiUrl, accessKeyId, secretAccessKey }: Settings): Promise<Connection> {
  const sdk = await import('@aws-sdk/client-cloudfront').catch((cause: unknown) => {
    const advice = 'Install it with "npm install @aws-sdk/client-cloudfront".';
    throw Object.assign(new InputError(`edge.purgers: ${name} cannot load AWS's SDK. ${advice}`), { cause });
  });
  // Without keys the SDK finds credentials by itself, such as those of a role. The queue does the retrying.
  const credentials = accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined;
  return { sdk, client: new sdk.CloudFrontClient({ region, endpoint: apiUrl, credentials, maxAttempts: 1 }) };
}

export function cloudfront(settings: Settings): Purger {
  const { name, header, distributionId: DistributionId, maxBacklog, accessKeyId = '', secretAccessKey = '' } = settings;
  let connection: Promise<Connection> | undefined;
  const connected = (): Promise<Connection> => (connection ??= connect(settings));

  return {
    name,
    header: { name: header, separator: ',' },
    maxTags: 50,
    batchSize: 100,
    ignoresFlags: true,
    maxBacklog,
    rate: { perSecond: 50, burst: 100, counts: 'tags' },
    secrets: [accessKeyId, secretAccessKey],
    prepare: async () => void (await connected()),
    async purge({ id, tags, signal: abortSignal }) {
      const { sdk, client } = await connected();
      const Paths = { Quantity: tags.length, Items: tags.map((tag) => `#${tag}`) };
      // A retry has the same reference, so it finds the first invalidation and is not billed as another.
      const input = { DistributionId, InvalidationBatch: { CallerReference: id, Paths } };
      try {
        let { Invalidation } = await client.send(new sdk.CreateInvalidationCommand(input), { abortSignal });
        // Until then the edge may still give a front end the old answer.
        while (Invalidation?.Status !== 'Completed') {
          await pause(POLL_MS, undefined, { signal: abortSignal });
          const question = new sdk.GetInvalidationCommand({ DistributionId, Id: Invalidation?.Id });
          ({ Invalidation } = await client.send(question, { abortSignal }));
        }
      } catch (error) {
        if (!(error instanceof sdk.CloudFrontServiceException)) throw error;
        const { httpStatusCode: status = 500 } = error.$metadata;
        const isFinal = isFinalStatus(status) && !PASSING.test(error.name);
        throw new PurgeError(`HTTP ${status}: ${error.name}: ${error.message}`, { isFinal });
      }
    },
  };
}
