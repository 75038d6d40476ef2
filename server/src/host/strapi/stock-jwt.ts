/**
 * Tells whether a user's JWT is checked by Strapi's own code. An app's version may consult a list of revoked tokens, so
 * its verdict cannot be remembered.
 */
import { defineHook, verify } from '../hook';
import { requireFromApp } from '../platform';

type Service = Record<string, unknown>;
type ServerModule = () => { services: { jwt: (...args: unknown[]) => Service } };

/** Install while plugins load, which is before the app's extensions can replace the service's factory. */
export const stockJwtHook = defineHook({
  name: 'stock-jwt',
  feature: 'users',
  install({ strapi, patches }) {
    const { services } = (requireFromApp(strapi, '@strapi/plugin-users-permissions/strapi-server') as ServerModule)();
    const stockMethods = new Set<unknown>();
    patches.wrap(services, 'jwt', (create) => (...args) => {
      const service = create(...args);
      for (const method of Object.values(service)) stockMethods.add(method);
      return service;
    });

    const service = (): Service => strapi.service('plugin::users-permissions.jwt');
    return {
      isStock: (): boolean => stockMethods.has(service().getToken) && stockMethods.has(service().verify),
      prove: () => verify(service().verify && stockMethods.size > 0, "the app's JWT service is not built on Strapi's"),
    };
  },
});
