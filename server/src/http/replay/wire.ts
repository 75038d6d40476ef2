import type { ServerResponse } from 'node:http';

import { detach } from '../../core/support/sizes';
import type { Repeatable } from '../../host/node/response-head';
import { headerNamesOf } from '../../host/request/koa-state';

/** A response as it went out. */
export interface Wire extends Repeatable {
  readonly notModifiedHeaders: string[];
  readonly etag: string;
}

const ABOUT_THE_BODY = /^(?:content-(?:type|length|encoding)|transfer-encoding)$/i;

function flatHeaders(res: ServerResponse, names: readonly string[]): string[] {
  return names.flatMap((name) => [res.getHeader(name) ?? []].flat().flatMap((value) => [name, String(value)]));
}

/** Calls `done` once the whole of a 200 response has been handed to the socket, compressed or not. */
export function captureWire(res: ServerResponse, done: (wire: Wire) => void): void {
  const chunks: unknown[] = [];
  for (const method of ['write', 'end'] as const) {
    const original = res[method].bind(res) as (...args: unknown[]) => never;
    res[method] = (...args: unknown[]) => {
      if (args[0] !== undefined && args[0] !== null && typeof args[0] !== 'function') chunks.push(args[0]);
      return original(...args);
    };
  }

  res.once('finish', () => {
    const etag = res.getHeader('ETag');
    if (res.statusCode !== 200 || res.hasHeader('Set-Cookie') || typeof etag !== 'string') return;
    if (!chunks.every((chunk) => Buffer.isBuffer(chunk))) return;

    const names = headerNamesOf(res);
    done({
      headers: flatHeaders(res, names),
      notModifiedHeaders: flatHeaders(
        res,
        names.filter((name) => !ABOUT_THE_BODY.test(name)),
      ),
      etag,
      body: detach(Buffer.concat(chunks)),
    });
  });
}
