/**
 * Sends a recorded response. Checking and joining its headers is a large part of a hit, so the text that Node makes of
 * them is reused for the rest of the second in its `Date`. This is the only use of the private `_header`.
 */
import type { IncomingMessage, ServerResponse } from 'node:http';

import { matchesEtag } from '../cache/etag';
import type { Recording } from './recording';

interface Head {
  readonly second: number;
  readonly text: string;
  readonly isChunked: boolean;
}

export interface Replayable extends Recording {
  head?: Head;
}

type Response = ServerResponse & { _header?: unknown; maxRequestsOnConnectionReached?: boolean };

export function replay(req: IncomingMessage, res: Response, entry: Replayable, now: number): void {
  if (matchesEtag(req.headers['if-none-match'], entry.etag)) {
    res.writeHead(304, entry.notModifiedHeaders).end();
    return;
  }

  // Only these get the same `Connection` and `Keep-Alive`. A tracer may have set a header, or hooked `writeHead`.
  const isUsual = res.shouldKeepAlive && req.httpVersion === '1.1' && !res.maxRequestsOnConnectionReached;
  const isUntouched = !Object.hasOwn(res, 'writeHead') && res.getHeaderNames().length === 0;
  const second = Math.floor(now / 1000);

  if (isUsual && isUntouched && entry.head?.second === second) {
    res._header = entry.head.text;
    res.chunkedEncoding = entry.head.isChunked;
  } else {
    const { _header: text } = res.writeHead(200, entry.headers);
    if (isUsual && isUntouched && typeof text === 'string')
      entry.head = { second, text, isChunked: res.chunkedEncoding };
  }
  res.end(entry.body);
}
