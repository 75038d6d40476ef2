import { defineHook, verify } from '../hook';
import type { Context } from '../koa';
import { probeContext } from '../probes';
import { tapHandler } from './handler-taps';
import { idOf, type Input } from './input';
import { tapPrototypes, tapsOf } from './taps';

/** Each way to read a request, and what must be reported of it. */
const READS: [expected: string, read: (ctx: Context) => unknown][] = [
  ['header:x-proof', (ctx) => ctx.get('X-Proof')],
  ['header-names', (ctx) => Object.keys(ctx.headers)],
  ['reads-raw-headers', (ctx) => ctx.req.rawHeaders[0]],
  ['cookie:proof', (ctx) => ctx.cookies.get('proof', { signed: false })],
  ['reads-address', (ctx) => ctx.ip],
  ['state:proof', (ctx): unknown => Reflect.get(ctx.state, 'proof')],
  ['addition:context:proof', (ctx): unknown => Reflect.get(ctx, 'proof')],
  ['preset:x-proof', (ctx) => ctx.response.get('X-Proof')],
  ['query:a', (ctx) => ctx.query.a],
  ['url', (ctx) => ctx.querystring],
  ['url', (ctx) => ctx.URL],
  ['method', (ctx) => ctx.method],
];

/** Sees what the app's code reads of a request. */
export const requestTapsHook = defineHook({
  name: 'request-taps',
  feature: 'responses',
  install({ strapi, patches }) {
    const { app } = strapi.server;
    tapPrototypes(patches, app);

    function reportsOf(use: (ctx: Context) => unknown): string[] {
      const [ctx, reports] = [Object.assign(probeContext(strapi), { proof: 1 }), [] as string[]];
      const read = (input: Input): void => void reports.push(idOf(input));
      const ignore = (): void => undefined;
      const taps = tapsOf(ctx);
      taps.install();
      tapHandler(
        ctx,
        { read, mayRead: ignore, wrote: ignore, usedQuery: ignore },
        { presets: {}, isIgnored: () => true },
      );
      taps.listener = { read, wrote: ignore, readPrivate: (what) => reports.push(what) };
      use(ctx);
      return reports;
    }

    return {
      prove() {
        const session: typeof READS =
          'session' in app.context ? [['reads-session', (ctx): unknown => Reflect.get(ctx, 'session')]] : [];
        for (const [expected, read] of [...READS, ...session])
          verify(reportsOf(read).includes(expected), `a read of the request went unseen: ${expected}`);
      },
    };
  },
});
