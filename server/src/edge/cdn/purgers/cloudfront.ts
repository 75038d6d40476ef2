import { Readable } from 'node:stream';
import { setTimeout as pause } from 'node:timers/promises';

import type * as Sdk from '@aws-sdk/client-cloudfront';

import type { PurgerSettings } from '../../../config/edge';
import { InputError } from '../../../core/support/errors';
import { PurgeError } from '../../errors';
import type { Purger } from '../../types';
import { type Fetch, isFinalStatus } from './call';

const POLL_MS = 1000;
/** One invalidation in twenty takes over 25 seconds to be reported as complete. */
const TIMEOUT_MS = 120_000;
/** Errors that have a 4xx status but are temporary, and so are retried. */
const PASSING = /Throttl|TooMany|LimitExceeded|Expired|Skewed/;

type Settings = Extract<PurgerSettings, { type: 'cloudfront' }>;

interface Connection {
  readonly sdk: typeof Sdk;
  readonly client: Sdk.CloudFrontClient;
}

interface SignedRequest {
  readonly method: string;
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly path: string;
  readonly query?: Record<string, string>;
  readonly headers: Record<string, string>;
  readonly body?: string;
}

/** A request handler for the SDK, whose default handler ignores Strapi's `server.proxy.fetch`. */
const handlerOver = (send: Fetch) => ({
  async handle(request: SignedRequest, { abortSignal }: { abortSignal?: AbortSignal } = {}) {
    const { method, protocol, hostname, port, path, query, headers, body } = request;
    const url = new URL(path, `${protocol}//${hostname}${port ? `:${port}` : ''}`);
    url.search = new URLSearchParams(query).toString();
    const answer = await send(url.href, { method, headers, body, redirect: 'manual', signal: abortSignal });
    const stream = Readable.from([Buffer.from(await answer.arrayBuffer())]);
    return { response: { statusCode: answer.status, headers: Object.fromEntries(answer.headers), body: stream } };
  },
});

async function connect(settings: Settings, send: Fetch | undefined): Promise<Connection> {
  const { name, region, apiUrl: endpoint, accessKeyId, secretAccessKey } = settings;
  const sdk = await import('@aws-sdk/client-cloudfront').catch((cause: unknown) => {
    const advice = 'Install it with "npm install @aws-sdk/client-cloudfront".';
    throw Object.assign(new InputError(`edge.purgers: ${name} cannot load AWS's SDK. ${advice}`), { cause });
  });
  // Without keys the SDK finds credentials by itself, such as those of a role. The queue does the retrying.
  const credentials = accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined;
  return {
    sdk,
    client: new sdk.CloudFrontClient({
      region,
      endpoint,
      credentials,
      maxAttempts: 1,
      ...(send && { requestHandler: handlerOver(send) }),
    }),
  };
}

/** Without `send`, the SDK makes its own connections. */
export function cloudfront(settings: Settings, send: Fetch | undefined): Purger {
  const { name, header, distributionId: DistributionId, maxBacklog, accessKeyId = '', secretAccessKey = '' } = settings;
  let connection: Promise<Connection> | undefined;
  const connected = (): Promise<Connection> => (connection ??= connect(settings, send));

  return {
    name,
    header: { name: header, separator: ',' },
    maxTags: 50,
    batchSize: 100,
    ignoresFlags: true,
    maxBacklog,
    timeoutMs: TIMEOUT_MS,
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
        // Until the invalidation is complete, CloudFront may still give a front end the stale response.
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
