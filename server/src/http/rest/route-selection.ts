/** Which routes and paths the response cache may touch. */
import type { Core } from '@strapi/strapi';

import type { PathPattern } from '../../config/values';
import { PLUGIN_ID } from '../../contracts';
import type { Route, RouteGroup } from '../../host/koa';

export function fullPathOf(strapi: Core.Strapi, router: RouteGroup, route: Route): string {
  const base = router.type === 'content-api' ? strapi.config.get('api.rest.prefix', '/api') : '';
  return base + (route.config && 'prefix' in route.config ? '' : (router.prefix ?? '')) + route.path;
}

/** Routes that the plugin leaves untouched, without even a header. */
export function isOutOfReach(strapi: Core.Strapi, router: RouteGroup, route: Route): boolean {
  if (route.method !== 'GET' || router.type === 'admin' || route.info?.pluginName === 'admin') return true;
  // Each scrape of the metrics would count as a bypass, and lower the hit rate that it reports.
  if (router.type === 'content-api') return route.info?.pluginName === PLUGIN_ID && route.path === '/metrics';
  // Strapi's routes for files and for the admin panel are wildcards, which pass requests on to other routes.
  const isAdmin = route.path.startsWith(strapi.config.get('admin.path', '/admin'));
  return isAdmin || (route.config?.cacheFlag === undefined && /[(*]/.test(route.path));
}

export function isNeverCached({ info, handler }: Route): boolean {
  const isSignIn = info?.pluginName === 'users-permissions' && /^(?:auth\.|user\.me$)/.test(String(handler));
  return info?.pluginName === PLUGIN_ID || isSignIn;
}

/** The content type whose `find` or `findOne` the route leads to, if it is one of the app's. */
export function coreReadOf(strapi: Core.Strapi, { handler, info }: Route): { uid: string; action: string } | undefined {
  const parts = typeof handler === 'string' && info?.apiName ? /^(.+)\.(find(?:One)?)$/.exec(handler) : null;
  const [, controller, action] = parts ?? [];
  const uid = [controller, `api::${info?.apiName}.${controller}`].find((name) => name && name in strapi.contentTypes);
  return uid && action ? { uid, action } : undefined;
}

/** The router takes a path with or without its last slash, and percent-encoded or not. */
export function matchesPath(patterns: readonly PathPattern[], path: string): boolean {
  if (patterns.length === 0) return false;
  const forms = [path, path.replace(/\/$/, '')];
  try {
    forms.push(...forms.map((form) => decodeURIComponent(form)));
  } catch {
    // The router does not decode a malformed path either.
  }
  return patterns.some((pattern) => forms.some((form) => pattern.test(form)));
}

/** Whether the pattern could match some path of the route. Used only for a warning, so it errs toward yes. */
export function couldMatch(pattern: RegExp, routePath: string): boolean {
  const segments = routePath.split('/');
  const written = pattern.source
    .replaceAll('\\/', '/')
    .replace(/^\^|\$$/g, '')
    .split(/\/(?![^[]*\])/);
  const filled = ['1', 'x'].map((sample) =>
    segments.map((segment) => (segment.startsWith(':') ? sample : segment)).join('/'),
  );
  if ([routePath, ...filled].some((path) => pattern.test(path))) return true;

  const fits = (segment: string, at: number): boolean =>
    segment.startsWith(':') || segment.toLowerCase() === written[at]?.toLowerCase();
  return written.length === segments.length && segments.every(fits);
}
