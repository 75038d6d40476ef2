/** The line of `strapi::logger`, for requests that skip it. */
import type { IncomingMessage, ServerResponse } from 'node:http';

import type { Core } from '@strapi/strapi';

/** Ask first, since Winston formats a line before it looks at its level. */
export const logsAccess = ({ log }: Core.Strapi): boolean => log.isLevelEnabled('http');

export function writeAccessLog(
  { log }: Core.Strapi,
  req: IncomingMessage,
  res: ServerResponse,
  startedAt: number,
): void {
  log.http(`${req.method} ${req.url} (${Date.now() - startedAt} ms) ${res.statusCode}`);
}
