/**
 * Sends a recorded response. Checking and joining its headers is a large part of a hit, so the text that Node makes of
 * them is reused for the rest of the second in its `Date`. This is the only use of the private `_header` and `_headerSent`.
 */
import type { IncomingMessage, ServerResponse } from 'node:http';

import { detach } from '../../core/support/sizes';
import { matchesEtag } from '../cache/etag';
import type { Recording } from './recording';

/** Up to this size, the head and the body are joined, which spares Node a gathering write. */
const SMALL_BODY_BYTES = 16_384;

interface Head {
  readonly second: number;
  readonly text: string;
  readonly isChunked: boolean;
  /** The head and the body as they go out. */
  whole?: Buffer;
}

export interface Replayable extends Recording {
  head?: Head;
}

type Response = ServerResponse & { _header?: unknown; _headerSent?: boolean; maxRequestsOnConnectionReached?: boolean };

export const bytesHeldFor = ({ body }: Recording): number => body.length * (body.length <= SMALL_BODY_BYTES ? 2 : 1);

export function replay(req: IncomingMessage, res: Response, entry: Replayable, now: number): void {
  const { head, body } = entry;
  if (req.method !== 'POST' && matchesEtag(req.headers['if-none-match'], entry.etag)) {
    res.writeHead(304, entry.notModifiedHeaders).end();
    return;
  }

  // Only these get the same `Connection` and `Keep-Alive`. A tracer may have set a header, or hooked `writeHead`.
  const isUsual = res.shouldKeepAlive && req.httpVersion === '1.1' && !res.maxRequestsOnConnectionReached;
  const isUntouched = !Object.hasOwn(res, 'writeHead') && res.getHeaderNames().length === 0;
  const second = Math.floor(now / 1000);

  if (!isUsual || !isUntouched || head?.second !== second) {
    const { _header: text } = res.writeHead(200, entry.headers);
    if (isUsual && isUntouched && typeof text === 'string')
      entry.head = { second, text, isChunked: res.chunkedEncoding };
    res.end(body);
    return;
  }

  res._header = head.text;
  res.chunkedEncoding = head.isChunked;
  const canJoin = res._headerSent === false && !head.isChunked && req.method !== 'HEAD' && !Object.hasOwn(res, 'end');
  if (!canJoin || body.length > SMALL_BODY_BYTES) {
    res.end(body);
    return;
  }
  res._headerSent = true;
  res.end((head.whole ??= detach(Buffer.concat([Buffer.from(head.text, 'latin1'), body]))));
}
