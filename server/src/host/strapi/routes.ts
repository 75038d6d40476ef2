/** Lets the plugin add its step to each route before Strapi composes it, and act just before the router is mounted. */
import { PLUGIN_ID } from '../../contracts';
import { defineHook, verify } from '../hook';
import type { Context, Route, RouteGroup } from '../koa';
import { noting, probeWith, routeProbe } from '../probes';
import { noteRoute } from '../request/additions';

interface Server {
  routes: (routes: RouteGroup | Route[]) => unknown;
  mount: () => unknown;
}

export interface Events {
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

/** Install while plugins load, so that whatever other plugins do to a route has been done when `attach` gets it. */
export const routesHook = defineHook({
  name: 'routes',
  feature: 'responses',
  install({ strapi, patches }) {
    const server = strapi.server as unknown as Server;
    let isMounted = false;
    let events: Events | undefined;
    let attachedRoutes = 0;
    probeWith(strapi, server.routes.bind(server));

    patches.wrap(server, 'routes', (routes) => (added) => {
      const group = Array.isArray(added) ? { routes: added } : added;
      if (!events || !group.routes) return routes.call(server, added);

      const attached = group.routes.map((route) => events?.attach(group, route) ?? route);
      attachedRoutes += attached.length;
      const result = routes.call(server, Array.isArray(added) ? attached : { ...added, routes: attached });
      // Strapi has set `info` on the copy of each route, but other plugins look for it on the original.
      group.routes.forEach((route, at) => (route.info = attached[at]?.info));
      attached.forEach(noteRoute);
      return result;
    });
    patches.wrap(server, 'mount', (mount) => () => {
      if (!isMounted) events?.beforeMount();
      isMounted = true;
      return mount.call(server);
    });

    return {
      /** Call during `register`. */
      listen: (given: Events): void => void (events = given),
      async prove() {
        const { ctx, steps } = await routeProbe(strapi, (noted) => ({
          policies: [
            policyOf((real) => noted.push(real.request.ctx === real ? 'policy' : 'a policy without the context')),
          ],
          middlewares: [noting(noted, 'middleware')],
        }));
        verify(isMounted && attachedRoutes > 0, 'routes are added or mounted unseen');
        verify(steps.join() === 'authenticate,verify,policy,middleware,handler', `a route runs ${steps.join(', ')}`);
        verify(ctx.state.route?.config?.policies, "a route's context is not as expected");
      },
    };
  },
});
