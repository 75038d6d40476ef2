/** What @koa/router leaves on a context, in its order. */
export interface Routing {
  matched?: unknown[];
  router?: unknown;
  _matchedRoute?: unknown;
  captures?: unknown[];
  params?: Record<string, string>;
  routerPath?: unknown;
  routerName?: unknown;
  newRouterPath?: unknown;
}

const FIELDS = [
  'matched',
  'router',
  '_matchedRoute',
  'captures',
  'params',
  'routerPath',
  'routerName',
  'newRouterPath',
];

/** As copies, which one request may change without harming the next. */
export function copyRouting(from: Routing, to: Routing): void {
  to.matched = from.matched?.slice();
  to.router = from.router;
  to._matchedRoute = from._matchedRoute;
  to.captures = from.captures?.slice();
  to.params = { ...from.params };
  to.routerPath = from.routerPath;
  to.routerName = from.routerName;
}

export function moveRouting(from: Routing, to: Routing): void {
  for (const name of FIELDS.filter((field) => field in from)) {
    Reflect.set(to, name, Reflect.get(from, name));
    Reflect.set(from, name, undefined);
  }
}
