/**
 * Adds the cache's step to the GraphQL route and a plugin to Apollo, and learns which resolvers have policies or
 * middlewares.
 */
import { isRecord } from '../../core/support/guards';
import { defineHook, verify } from '../hook';
import type { Middleware, Route } from '../koa';

const PLUGINS_KEY = 'plugin::graphql.apolloServer.plugins';

interface ExtensionService {
  generate: (options: unknown) => { resolversConfig?: Record<string, unknown> };
}

/**
 * Install during `register`. `requestDidStart` goes into the Apollo plugin. `hasStep` says whether the route is
 * expected to get the cache's step.
 */
export const graphqlHook = defineHook({
  name: 'graphql',
  feature: 'graphql',
  install({ strapi, patches }, requestDidStart: (context: never) => Promise<object | undefined>, hasStep: boolean) {
    const plugins = (): unknown[] => strapi.config.get<unknown[]>(PLUGINS_KEY, []);
    const seen = { apollo: false, route: false };
    const ownPlugin = { requestDidStart, serverWillStart: () => Promise.resolve(void (seen.apollo = true)) };
    let configs: Record<string, unknown> | undefined;

    // `initRouting` runs after every `register`, and before the GraphQL plugin's `bootstrap`.
    patches.wrap(strapi.server as { initRouting: () => unknown }, 'initRouting', (initRouting) => () => {
      strapi.config.set(PLUGINS_KEY, [...plugins(), ownPlugin]);
      const extension = strapi.plugin('graphql').service('extension') as unknown as Partial<ExtensionService>;
      if (extension.generate)
        patches.wrap(extension as ExtensionService, 'generate', (generate) => (options) => {
          const generated = generate.call(extension, options);
          configs = generated.resolversConfig;
          return generated;
        });
      return initRouting.call(strapi.server);
    });

    return {
      hasOtherRequestHooks: (): boolean =>
        plugins().some((plugin) => plugin !== ownPlugin && isRecord(plugin) && 'requestDidStart' in plugin),
      /** Whether the resolver has policies or middlewares. */
      isGuarded(type: string, field: string): boolean {
        // Strapi looks resolver configs up with lodash, which accepts both `'Type.field'` and `{ Type: { field } }`.
        const nested = configs?.[type];
        const config = configs?.[`${type}.${field}`] ?? (isRecord(nested) ? nested[field] : undefined);
        return (
          isRecord(config) &&
          [config.policies, config.middlewares].some((list) => Array.isArray(list) && list.length > 0)
        );
      },
      /** The route's handlers with `step` behind the authentication, just ahead of Apollo. */
      handlersWith({ handler }: Route, step: Middleware): unknown {
        if (!Array.isArray(handler)) return handler;
        seen.route = true;
        return (handler as Middleware[]).toSpliced(-1, 0, step);
      },
      prove() {
        verify(seen.apollo && plugins().includes(ownPlugin), "Apollo has started without the plugin's own");
        verify(configs, 'the guards of resolvers cannot be read');
        verify(seen.route || !hasStep, 'its route is not a list of handlers');
      },
    };
  },
});
