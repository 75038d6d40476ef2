import { z } from 'zod';

import { InputError, quote } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import type { Deployer, Purger } from '../edge/types';
import {
  boolean,
  bytes,
  count,
  expected,
  listOf,
  oneOf,
  optional,
  required,
  section,
  setting,
  span,
  text,
} from './values';

/** The message never repeats the value, which may hold a secret. */
function url(value: unknown): string {
  const parsed = typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password) {
    throw new InputError('Expected an http:// or https:// URL without a user name.');
  }
  return parsed.href;
}

function token(value: unknown): string {
  if (typeof value !== 'string' || !/^[\x21-\x7e]+$/.test(value))
    throw new InputError('Expected printable ASCII without spaces.');
  return value;
}

function webhookSecret(value: unknown): string {
  const [, encoded = ''] = /^whsec_([A-Za-z0-9+/]+={0,2})$/.exec(token(value)) ?? [];
  const { length } = Buffer.from(encoded, 'base64');
  if (length < 24 || length > 64) throw new InputError('Expected "whsec_" and then 24 to 64 bytes in base64.');
  return token(value);
}

const matching = (pattern: RegExp, what: string) => (value: unknown) =>
  pattern.test(text(value)) ? text(value) : expected(what, value);
const word = matching(/^\w[\w.-]*$/, 'letters, digits, dots and dashes');
const headerValue = matching(/^[\x20-\x7e]+$/, 'a header value');

function command(value: unknown): [string, ...string[]] {
  const [program, ...args] = Array.isArray(value) ? value.map(text) : [];
  if (!program) throw new InputError('Expected an array: the program, then its arguments.');
  return [program, ...args];
}

const typed = <const Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  section({ type: z.literal(type), name: setting(word, type), ...shape });
const delivery = (proxy: boolean, repeatAfter = 0) => ({
  proxy: setting(boolean, proxy),
  repeatAfter: setting(span, repeatAfter),
});
const hosted = (origin: string, repeatAfter?: number) => ({
  token: required(token),
  apiUrl: setting(url, origin),
  ...delivery(true, repeatAfter),
});

const PURGERS = {
  varnish: typed('varnish', {
    url: required(url),
    method: setting(word, 'PURGE'),
    header: setting(word, 'xkey'),
    ...delivery(false),
  }),
  cloudflare: typed('cloudflare', {
    ...hosted('https://api.cloudflare.com'),
    zoneId: required(word),
    plan: setting(oneOf('free', 'pro', 'business', 'enterprise'), 'free'),
  }),
  // Purges are repeated after 2 s: with shielding, a purged edge can refill from a shield that is not purged yet.
  fastly: typed('fastly', { ...hosted('https://api.fastly.com', 2), serviceId: required(word) }),
  netlify: typed('netlify', { ...hosted('https://api.netlify.com'), siteId: required(word) }),
  cloudfront: typed('cloudfront', {
    distributionId: required(word),
    header: setting(word, 'Cache-Tag'),
    maxBacklog: setting(count, 100),
    accessKeyId: optional(token),
    secretAccessKey: optional(token),
    region: setting(word, 'us-east-1'),
    apiUrl: optional(url),
    ...delivery(true),
  }).refine(
    ({ accessKeyId, secretAccessKey }) => (accessKeyId === undefined) === (secretAccessKey === undefined),
    'Give both accessKeyId and secretAccessKey, or neither to use a role.',
  ),
  webhook: typed('webhook', {
    url: required(url),
    secret: required(webhookSecret),
    // Vercel's smallest plan allows 50 tags a second, and the Next.js route handler adds one tag to each call.
    tagsPerSecond: setting(count, 40),
    ...delivery(false),
  }),
};

const milliseconds = z.number('Expected a number of milliseconds.').min(0, 'Expected 0 or more.').optional();
const OwnPurger = z.object({ repeatAfter: optional(span), takesEffectMs: milliseconds, timeoutMs: milliseconds });

const DEPLOYERS = {
  git: typed('git', { remote: required(text), branch: setting(matching(/^\w[\w./-]*$/, 'a branch name'), 'static') }),
  command: typed('command', { command: required(command) }),
};

export type PurgerSettings = z.output<(typeof PURGERS)[keyof typeof PURGERS]>;
export type DeployerSettings = z.output<(typeof DEPLOYERS)[keyof typeof DEPLOYERS]>;

/** A list whose items are a built-in type's settings, or the app's own object with `method`. */
function adapters<Item extends { name: string }>(builtIn: Record<string, z.ZodType>, method: string, own?: z.ZodType) {
  const item = z.unknown().transform((value, context): Item => {
    const isOwn = isRecord(value) && typeof value[method] === 'function' && typeof value.name === 'string';
    const isBuiltIn = isRecord(value) && Object.hasOwn(builtIn, String(value.type));
    const schema = isOwn ? own : isBuiltIn ? builtIn[String(value.type)] : undefined;
    const { data, error } = schema?.safeParse(value) ?? {};
    const types = Object.keys(builtIn).map(quote).join(', ');
    if (!isOwn && !schema)
      context.addIssue({
        code: 'custom',
        message: `Expected a \`type\` of ${types}, or an object with \`name\` and \`${method}\`.`,
      });
    for (const { path, message } of error?.issues ?? []) context.addIssue({ code: 'custom', path, message });
    return (isOwn ? value : data) as Item;
  });
  const hasUniqueNames = (items: Item[]): boolean => new Set(items.map(({ name }) => name)).size === items.length;
  return z.array(item).refine(hasUniqueNames, 'Two have the same name. Give each a `name` of its own.').default([]);
}

function warmingUrls(value: unknown): string[] | (() => unknown) {
  return typeof value === 'function'
    ? (value as () => unknown)
    : Array.isArray(value)
      ? listOf(text)(value)
      : expected('an array or a function', value);
}

export const EdgeSettings = section({
  purgers: adapters<PurgerSettings | Purger>(PURGERS, 'purge', OwnPurger),
  cacheControl: optional(headerValue),
  cdnCacheControl: optional(headerValue),
  headerSize: setting(bytes, 2048),
  purgeAttempts: setting(count, 10),
  warming: section({
    onInvalidate: setting(boolean, false),
    delay: setting(span, 1),
    concurrency: setting(count, 2),
    maxRequests: setting(count, 200),
    tokens: setting(listOf(token), []),
    urls: optional(warmingUrls),
  }),
  deferred: section({
    enabled: setting(boolean, false),
    schedule: optional(matching(/^\S+(?: +\S+){4,5}$/, 'a cron expression')),
  }),
  staticFiles: section({ folder: optional(text), maxFiles: setting(count, 10_000) }),
  deployers: adapters<DeployerSettings | Deployer>(DEPLOYERS, 'deploy'),
});
