/** Parses request parameters strictly: a misspelt `flags` that went unnoticed would invalidate everything. */
import { z } from 'zod';

import { InputError, quote } from '../core/support/errors';
import { isPlainObject } from '../core/support/guards';
import { parseFlags } from '../core/tags/flags';
import type { Context } from '../host/koa';

/** Strapi's query and form parsers drop whatever comes after this many parameters. */
const PARSER_LIMIT = 1000;

function bodyOf(ctx: Context): Record<string, unknown> {
  const { body, files } = ctx.request as { body?: unknown; files?: object };
  if (!Number(ctx.get('Content-Length')) && !ctx.get('Transfer-Encoding')) return {};
  if (
    ctx.method !== 'POST' ||
    !isPlainObject(body) ||
    !ctx.is('json', 'urlencoded', 'multipart') ||
    Object.keys(files ?? {}).length > 0
  ) {
    throw new InputError('The body must be a JSON object or a form, sent by POST with its Content-Type.');
  }
  const isEmptyJson = ctx.is('json') && Number(ctx.get('Content-Length')) < '{"flags"}'.length;
  if (Object.keys(body).length === 0 && !isEmptyJson) throw new InputError('The body has no field that can be read.');
  return body;
}

/**
 * Used when the query names the target. The body may then be another service's webhook, so unknown fields are ignored.
 */
function ownFieldsOf(ctx: Context, allowed: readonly string[]): Record<string, unknown> {
  const { body } = ctx.request as { body?: unknown };
  return Object.fromEntries(Object.entries(isPlainObject(body) ? body : {}).filter(([name]) => allowed.includes(name)));
}

/** The parsers turn a long list into an object with numeric keys. */
function listOf(value: unknown, mayBeCut: boolean): unknown[] {
  const isNumbered = mayBeCut && isPlainObject(value) && Object.keys(value).every((key) => /^\d+$/.test(key));
  const list: unknown[] = isNumbered ? Object.values(value) : [value].flat();
  if (mayBeCut && list.length >= PARSER_LIMIT - 1) {
    throw new InputError('Too many parameters. Send the list as JSON, or as one string with commas.');
  }
  return list;
}

/** The values of each allowed parameter, from the query and the body together. */
export function parametersOf(ctx: Context, allowed: readonly string[]): Map<string, unknown[]> {
  const queryNames = [...new URLSearchParams(ctx.querystring).keys()].map((name) => name.replace(/\[\d*\]$/, ''));
  const body = queryNames.length > 0 && ctx.method === 'POST' ? ownFieldsOf(ctx, allowed) : bodyOf(ctx);
  const unknown = [...queryNames, ...Object.keys(body)].find((name) => !allowed.includes(name));
  if (unknown !== undefined) {
    throw new InputError(
      `Unknown parameter ${quote(unknown)}. This route takes ${allowed.map(quote).join(', ') || 'none'}.`,
    );
  }

  const given = allowed.filter((name) => queryNames.includes(name) || name in body);
  return new Map(
    given.map((name) => [
      name,
      [
        ...(queryNames.includes(name) ? listOf(ctx.query[name], true) : []),
        ...(name in body ? listOf(body[name], !ctx.is('json')) : []),
      ],
    ]),
  );
}

/** For the admin panel's routes, which take JSON of one shape. */
export function parsedBodyOf<T>(ctx: Context, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse((ctx.request as { body?: unknown }).body);
  if (error) throw new InputError(z.prettifyError(error));
  return data;
}

export function someFlags(input: unknown): string[] {
  const flags = parseFlags(input);
  if (flags.length === 0) throw new InputError('`flags` is empty. Name at least one flag.');
  return flags;
}
