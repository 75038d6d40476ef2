/** Lets the plugin replace the methods of Strapi's auth service, so that it can remember their outcome. */
import { defineHook, verify } from '../hook';
import { routeProbe } from '../probes';
import type { AuthService, Registrations } from './registrations';

export type AuthMethods = Pick<AuthService, 'authenticate' | 'verify'>;

/** `standIn` is given Strapi's own methods. Its replacements are used only while the app has wrapped neither method. */
export const authHook = defineHook({
  name: 'auth',
  feature: 'authentication',
  install({ strapi, patches }, { stockAuth }: Registrations, standIn: (stock: AuthMethods) => AuthMethods) {
    const service = strapi.get<AuthService>('auth');
    const found = { authenticate: service.authenticate.bind(service), verify: service.verify.bind(service) };
    const wasStock = service.authenticate === stockAuth.authenticate && service.verify === stockAuth.verify;
    const remembering = standIn(found);

    /** A wrapper is app code that no hit may skip, whether it was added before this hook or after. */
    const isWrapped = (): boolean =>
      !wasStock || service.authenticate !== own.authenticate || service.verify !== own.verify;
    const own: AuthMethods = {
      authenticate: patches.wrap(
        service,
        'authenticate',
        () => (ctx, next) => (isWrapped() ? found : remembering).authenticate(ctx, next),
      ),
      verify: patches.wrap(
        service,
        'verify',
        () => (auth, config) => (isWrapped() ? found : remembering).verify(auth, config),
      ),
    };

    return {
      isWrapped,
      async prove() {
        const { steps } = await routeProbe(strapi);
        verify(steps.join() === 'authenticate,verify,handler', 'routes do not ask the auth service');
      },
    };
  },
});
