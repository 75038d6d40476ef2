/** Writes the access log line of `strapi::logger` for requests that skip that middleware. */
import type { IncomingMessage, ServerResponse } from 'node:http';

import type { Core } from '@strapi/strapi';

/** Check this before logging, since Winston formats a line before it looks at the line's level. */
export const logsAccess = ({ log }: Core.Strapi): boolean => log.isLevelEnabled('http');

export function writeAccessLog(
  { log }: Core.Strapi,
  req: IncomingMessage,
  res: ServerResponse,
  startedAt: number,
): void {
  log.http(`${req.method} ${req.url} (${Date.now() - startedAt} ms) ${res.statusCode}`);
}
