/**
 * Validating and serializing headers is a large share of a hit's cost. So the header text that Node builds is reused
 * until the second in its `Date` header has passed, by way of the private `_header` and `_headerSent`.
 */
import type { IncomingMessage, ServerResponse } from 'node:http';

import { detach } from '../../core/support/sizes';
import { defineHook, verify } from '../hook';
import { serveInMemory } from '../probes';

/** Up to this size, the head and the body are joined, which spares Node a gathering write. */
const SMALL_BODY_BYTES = 16_384;

interface Head {
  readonly second: number;
  readonly text: string;
  readonly isChunked: boolean;
  /** The head and the body as they go out. */
  whole?: Buffer;
}

/** A response with status 200. Its headers are a flat list of names and values. */
export interface Repeatable {
  readonly headers: string[];
  readonly body: Buffer;
  head?: Head;
}

type Response = ServerResponse & { _header?: unknown; _headerSent?: boolean; maxRequestsOnConnectionReached?: boolean };

export const bytesRetainedFor = ({ body }: Repeatable): number =>
  body.length * (body.length <= SMALL_BODY_BYTES ? 2 : 1);

/** With the server option `rejectNonStandardBodyWrites`, Node throws even for an empty body in answer to HEAD. */
function end(req: IncomingMessage, res: ServerResponse, body: Buffer): void {
  if (req.method === 'HEAD') res.end();
  else res.end(body);
}

export function sendPlainly(req: IncomingMessage, res: ServerResponse, { headers, body }: Repeatable): void {
  end(req, res.writeHead(200, headers), body);
}

export function sendJoined(req: IncomingMessage, res: Response, response: Repeatable, now: number): void {
  const { head, body } = response;
  // Only such requests get the same `Connection` and `Keep-Alive` headers. A tracer may also have set a header, or
  // wrapped `writeHead`.
  const isUsual = res.shouldKeepAlive && req.httpVersion === '1.1' && !res.maxRequestsOnConnectionReached;
  if (!isUsual || Object.hasOwn(res, 'writeHead') || res.getHeaderNames().length > 0)
    return sendPlainly(req, res, response);

  const second = Math.floor(now / 1000);
  if (head?.second !== second) {
    const { _header: text } = res.writeHead(200, response.headers);
    if (typeof text === 'string') response.head = { second, text, isChunked: res.chunkedEncoding };
    return end(req, res, body);
  }

  res._header = head.text;
  res.chunkedEncoding = head.isChunked;
  const canJoin = res._headerSent === false && !head.isChunked && req.method !== 'HEAD' && !Object.hasOwn(res, 'end');
  if (!canJoin || body.length > SMALL_BODY_BYTES) return end(req, res, body);
  res._headerSent = true;
  res.end((head.whole ??= detach(Buffer.concat([Buffer.from(head.text, 'latin1'), body]))));
}

export const responseHeadHook = defineHook({
  name: 'response-head',
  feature: 'joinedHead',
  install: () => ({
    async prove() {
      const response: Repeatable = { headers: ['Content-Length', '5'], body: Buffer.from('<end>') };
      const written = await serveInMemory(
        'GET / HTTP/1.1\r\nHost: proof\r\n\r\n'.repeat(2),
        (req, res) => sendJoined(req, res, response, 0),
        (text) => text.split('<end>').length > 2,
      );
      const isRepeated = written === response.head?.whole?.toString('latin1').repeat(2);
      verify(isRepeated, 'a response with a reused head differs from the first');
    },
  }),
});
