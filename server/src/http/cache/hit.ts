/** Leaves a stored response on the context as its handler would have. */
import type { Context } from '../../host/koa';
import type { RouteFacts } from './admission';
import { LazyBody, reviveBody } from './lazy-body';
import { type Hit, report } from './outcome';
import { repeatEdits } from './request-edits';

export function applyHit(ctx: Context, { route, key, answer, detail, texts }: Omit<Hit, 'kind' | 'lazyBody'>): Hit {
  const { response } = answer;
  const body = route.appSeesResponse || response.form === 'value' ? reviveBody(response) : response.bytes;
  const lazyBody = body instanceof LazyBody ? body : undefined;

  repeatEdits(ctx, response.edits, route.ignoredParameters);
  ctx.response.status = 200;
  ctx.response.body = lazyBody?.value ?? body;
  for (const [name, value] of response.headers) {
    if (value === null) ctx.response.remove(name);
    else ctx.response.set(name, value);
  }
  dropApolloNoStore(ctx, route);
  return report(ctx, { kind: 'hit', route, key, answer, detail, lazyBody, texts });
}

/**
 * Apollo sets `no-store` on every response. With a CDN, that default is removed so that it is not taken for the app's
 * choice.
 */
export function dropApolloNoStore(ctx: Context, { dropsNoStore }: RouteFacts): void {
  if (dropsNoStore && ctx.res.getHeader('Cache-Control') === 'no-store') ctx.remove('Cache-Control');
}
