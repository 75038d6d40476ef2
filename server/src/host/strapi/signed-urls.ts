/**
 * Strapi is not told when a signed media URL expires. So a fragment or response that contains such a URL is cached for
 * `lifetime` at most, and without a `lifetime` not at all.
 */
import { currentContext } from '../../core/computation/context';
import { isRecord } from '../../core/support/guards';
import { defineHook, verify } from '../hook';

type Sign = (...args: unknown[]) => unknown;

interface Upload {
  provider: { getSignedUrl: Sign; isPrivate?(): unknown };
  service(name: 'file'): { signFileUrls(file: object): Promise<{ url?: string }> };
}

const PROBE_URL = 'cache-flag-proof';

/** Install during `bootstrap`. */
export const signedUrlsHook = defineHook({
  name: 'signed-urls',
  feature: 'caching',
  install({ strapi, patches }, lifetime: number | undefined) {
    const upload = strapi.plugin('upload') as unknown as Upload;
    const tapped = new WeakSet<object>();

    function tap(provider: Upload['provider']): void {
      let sign = provider.getSignedUrl;
      tapped.add(provider);
      // An accessor, because apps replace the method after the plugin has started.
      patches.define(provider, 'getSignedUrl', {
        enumerable: true,
        set: (replacement: Sign) => (sign = replacement),
        get(): Sign {
          const current = sign;
          return (...args) => {
            if (isRecord(args[0]) && args[0].url === PROBE_URL) return { url: `signed ${PROBE_URL}` };
            const { scope } = currentContext();
            if (!lifetime) scope?.refuse('signed-url');
            else scope?.expireBy(Date.now() + lifetime);
            if (scope?.evidence) scope.evidence.mayDiffer = true;
            return current.apply(provider, args);
          };
        },
      });
    }

    return {
      async prove() {
        // An app may replace the provider while it starts.
        if (!tapped.has(upload.provider)) tap(upload.provider);
        if (!(await upload.provider.isPrivate?.())) return;
        const file = { url: PROBE_URL, provider: strapi.config.get('plugin::upload.provider') };
        const { url } = await upload.service('file').signFileUrls(file);
        verify(url === `signed ${PROBE_URL}`, 'the signing of a URL went unseen');
      },
    };
  },
});
