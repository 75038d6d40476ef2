/** Reads the body of a GraphQL request ahead of its parser, in a way that can be undone. */
import { LIMITS } from '../../core/support/limits';
import type { Context } from '../../host/koa';

const PLAIN_JSON = /^application\/json(?:; ?charset=utf-8)?$/i;

interface ParsedRequest {
  body?: unknown;
  rawBody?: unknown;
}

/** The text of a JSON body that has arrived whole, and that nothing has touched. It stays in the stream. */
export function peekJson(ctx: Context): string | undefined {
  const { req } = ctx;
  const { body, rawBody } = ctx.request as ParsedRequest;
  const { 'content-type': type = '', 'content-encoding': encoding, 'content-length': length } = req.headers;
  const isUntouched = body === undefined && rawBody === undefined && req.readableFlowing === null;
  const isPlain =
    encoding === undefined && !req.readableEncoding && PLAIN_JSON.test(type) && !('disableBodyParser' in ctx);
  const isWhole = req.readableLength > 0 && req.readableLength === Number(length);
  if (!isUntouched || !isPlain || !isWhole || req.readableLength > LIMITS.graphqlRequestLength) return undefined;

  const bytes = req.read() as Buffer;
  req.unshift(bytes);
  const text = bytes.toString();
  // Invalid UTF-8 decodes to U+FFFD, so different bodies could give the same text.
  return text.startsWith('{') && !text.includes('\uFFFD') ? text : undefined;
}

/** Leaves the request as the parser would. Only for a text that the parser has accepted before. */
export function takeJson({ req, request }: Context, rawBody: string): void {
  Object.assign(request, { body: JSON.parse(rawBody) as unknown, rawBody });
  req.resume();
}
