import type { Core } from '@strapi/strapi';

import { currentContext } from '../core/computation/context';

type Sign = (...args: unknown[]) => unknown;

/** Strapi is not told when a signed media URL expires, so whatever holds one lives for `lifetime` at most, or not at all. */
export function watchSignedUrls(strapi: Core.Strapi, lifetime: number | undefined): void {
  const provider = (strapi.plugin('upload') as { provider?: { getSignedUrl: Sign } } | undefined)?.provider;
  if (!provider) return;

  let sign = provider.getSignedUrl;
  // An accessor, because apps replace the method after the plugin has started.
  Object.defineProperty(provider, 'getSignedUrl', {
    configurable: true,
    enumerable: true,
    set: (replacement: Sign) => (sign = replacement),
    get(): Sign {
      const current = sign;
      return (...args) => {
        const { scope } = currentContext();
        if (!lifetime) scope?.refuse('signed-url');
        else scope?.expireBy(Date.now() + lifetime);
        if (scope?.evidence) scope.evidence.mayDiffer = true;
        return current.apply(provider, args);
      };
    },
  });
}
