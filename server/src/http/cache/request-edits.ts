/**
 * A handler's changes to the query and the route's parameters. A hit repeats them, so that a middleware finds the same
 * values after `next()` as on a miss.
 */
import { z } from 'zod';

import { decode, encode } from '../../core/fragments/codec';
import type { Context } from '../../host/koa';
import { comparableText } from '../request/describe';
import { isListed, withoutParameters } from '../request/query';

/** Only what changed. The objects are encoded as fragments are, in Base64. */
export const RequestEdits = z.object({
  querystring: z.string().optional(),
  query: z.string().optional(),
  params: z.string().optional(),
});

export type RequestEdits = z.infer<typeof RequestEdits>;

/**
 * Call before the handler. Call the returned function afterwards for the edits, or `undefined` if they cannot be
 * repeated.
 */
export function followEdits(ctx: Context, ignored: readonly string[]): () => RequestEdits | undefined {
  const current = () => ({ query: withoutParameters(ctx.query, ignored), params: { ...ctx.params } });
  const { path, querystring } = ctx;
  const before = { query: comparableText(current().query), params: comparableText(current().params) };

  return () => {
    if (ctx.path !== path) return undefined;
    const edits: RequestEdits = ctx.querystring === querystring ? {} : { querystring: ctx.querystring };
    for (const part of ['query', 'params'] as const) {
      const value = current()[part];
      const text = comparableText(value);
      if (text === undefined) return undefined;
      // Strapi parses a new query string afresh, which would undo what was changed in place.
      const isParsedAgain = part === 'query' && edits.querystring !== undefined;
      if (text !== before[part] || isParsedAgain) edits[part] = encode(value).toString('base64');
    }
    return edits;
  };
}

export function repeatEdits(
  ctx: Context,
  { querystring, query, params }: RequestEdits,
  ignored: readonly string[],
): void {
  const overwrite = (target: object | undefined, encoded: string | undefined, kept: readonly string[]): void => {
    if (!target || encoded === undefined) return;
    for (const name of Object.keys(target)) if (!isListed(name, kept)) Reflect.deleteProperty(target, name);
    Object.assign(target, decode(Buffer.from(encoded, 'base64')));
  };
  if (querystring !== undefined) ctx.querystring = querystring;
  if (query !== undefined) overwrite(ctx.query, query, ignored);
  overwrite(ctx.params, params, []);
}
