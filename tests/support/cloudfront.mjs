/** A stand-in for CloudFront's invalidation API, which cannot run here. The real SDK talks to it. */
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

import { freePort } from './processes.mjs';

export const CREDENTIALS = { accessKeyId: 'TESTKEYID', secretAccessKey: 'a-test-secret' };
const TAGS_ON_AN_OBJECT = 50;
const ROUTE = /^\/2020-05-31\/distribution\/(\w+)\/invalidation(?:\/(\w+))?/;

const valuesOf = (xml, name) => [...xml.matchAll(new RegExp(`<${name}>([^<]*)<`, 'g'))].map(([, value]) => value);
const refusal = (status, code, message = code) => [
  status,
  `<ErrorResponse><Error><Type>Sender</Type><Code>${code}</Code><Message>${message}</Message></Error></ErrorResponse>`,
];
const report = (status, { id, isDone }) => [
  status,
  `<Invalidation><Id>${id}</Id><Status>${isDone ? 'Completed' : 'InProgress'}</Status></Invalidation>`,
];

export async function startCloudFront() {
  const [invalidations, objects, throttled] = [[], [], new Map()];
  const service = {
    requests: 0,
    /** While it is set, no invalidation completes. */
    isSlow: false,
    /** One item for each tag that would be paid for. */
    billed: [],
    inProgress: () => invalidations.filter(({ isDone }) => !isDone).length,
    /** Answers the next request by this method with a 400. */
    throttle: (method, code) => throttled.set(method, code),
    /** Caches an object that came with this tag header. Further tags are dropped without a word. */
    keep(header) {
      objects.push({ tags: header.split(',').slice(0, TAGS_ON_AN_OBJECT), isPurged: false });
      return objects.at(-1);
    },
  };

  function create(body) {
    const [[reference], paths] = [valuesOf(body, 'CallerReference'), valuesOf(body, 'Path')];
    if (Number(valuesOf(body, 'Quantity')[0]) !== paths.length) return refusal(400, 'InconsistentQuantities');
    if (!reference || !paths.every((path) => /^#[\x21-\x2b\x2d-\x7e]{1,256}$/.test(path)))
      return refusal(400, 'InvalidArgument');

    const earlier = invalidations.find((invalidation) => invalidation.reference === reference);
    if (earlier) return report(201, earlier);
    const tags = paths.map((path) => path.slice(1));
    invalidations.push({ id: `I${invalidations.length}`, reference, tags, isDone: false });
    service.billed.push(...tags);
    return report(201, invalidations.at(-1));
  }

  /** An invalidation takes effect only by the time that it is asked about. */
  function complete(invalidation) {
    if (!invalidation) return refusal(404, 'NoSuchInvalidation');
    if (service.isSlow) return report(200, invalidation);
    invalidation.isDone = true;
    for (const object of objects) object.isPurged ||= object.tags.some((tag) => invalidation.tags.includes(tag));
    return report(200, invalidation);
  }

  function answer({ method, url, headers }, body) {
    const [, distribution, id] = ROUTE.exec(url) ?? [];
    const [, key] =
      /^AWS4-HMAC-SHA256 Credential=(\w+)\/\d+\/us-east-1\/cloudfront\//.exec(headers.authorization) ?? [];
    if (key !== CREDENTIALS.accessKeyId) return refusal(403, 'InvalidClientTokenId', `${key} is not known`);
    if (distribution !== 'DISTRIBUTION') return refusal(404, 'NoSuchDistribution');
    const code = throttled.get(method);
    if (throttled.delete(method)) return refusal(400, code, 'Rate exceeded');
    return method === 'POST' ? create(body) : complete(invalidations.find((invalidation) => invalidation.id === id));
  }

  const server = createServer(async (req, res) => {
    service.requests += 1;
    const [status, xml] = answer(req, await text(req));
    res.writeHead(status, { 'Content-Type': 'text/xml' }).end(xml);
  });
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));

  return Object.assign(service, {
    // With an endpoint and keys, the SDK looks for neither anywhere else.
    purger: { type: 'cloudfront', distributionId: 'DISTRIBUTION', apiUrl: `http://127.0.0.1:${port}`, ...CREDENTIALS },
    stop: () => (server.closeAllConnections(), void server.close()),
  });
}
