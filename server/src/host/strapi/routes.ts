/** Lets the plugin add its step to each route before Strapi composes it, and act just before the router is mounted. */
import { PLUGIN_ID } from '../../contracts';
import { defineHook, verify } from '../hook';
import type { Context, Route, RouteGroup } from '../koa';
import { noting, PROBE_PATH, routeProbe } from '../probes';

interface Server {
  routes: (routes: RouteGroup | Route[]) => unknown;
  mount: () => unknown;
}

interface Events {
  /** Returns the route that Strapi is to compose. */
  attach(group: RouteGroup, route: Route): Route;
  beforeMount(): void;
}

type Act = (ctx: Context) => void;

/** The plugin's one policy. It lets every request pass. A policy is given a shallow copy of the context. */
export const policies = {
  watch(copy: Context, { act }: { act: Act }): void {
    const ctx = copy.request.ctx as Context;
    act(ctx);
    copy.state = ctx.state;
  },
};

/** For a route's list of policies. */
export const policyOf = (act: Act): object => ({ name: `plugin::${PLUGIN_ID}.watch`, config: { act } });

/** Install during `register`. */
export const routesHook = defineHook({
  name: 'routes',
  feature: 'responses',
  install({ strapi, patches }, events: Events) {
    const server = strapi.server as unknown as Server;
    let isMounted = false;
    let probes = 0;
    function attach(group: RouteGroup, route: Route): Route {
      if (route.path !== PROBE_PATH) return events.attach(group, route);
      probes += 1;
      return route;
    }

    patches.wrap(server, 'routes', (routes) => (added) => {
      const group = Array.isArray(added) ? { routes: added } : added;
      if (!group.routes) return routes.call(server, added);

      const attached = group.routes.map((route) => attach(group, route));
      const result = routes.call(server, Array.isArray(added) ? attached : { ...added, routes: attached });
      // Strapi has noted each route's type on our copy, and other plugins look for it on the original.
      group.routes.forEach((route, at) => (route.info = attached[at]?.info));
      return result;
    });
    patches.wrap(server, 'mount', (mount) => () => {
      if (!isMounted) events.beforeMount();
      isMounted = true;
      return mount.call(server);
    });

    return {
      async prove() {
        const before = probes;
        const { ctx, steps } = await routeProbe(strapi, (noted) => ({
          policies: [
            policyOf((real) => noted.push(real.request.ctx === real ? 'policy' : 'a policy without the context')),
          ],
          middlewares: [noting(noted, 'middleware')],
        }));
        verify(isMounted && probes > before, 'routes are added or mounted unseen');
        verify(steps.join() === 'authenticate,verify,policy,middleware,handler', `a route runs ${steps.join(', ')}`);
        verify(ctx.state.route?.config?.policies, "a route's context is not as expected");
      },
    };
  },
});
