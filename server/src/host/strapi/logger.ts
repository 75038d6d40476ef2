/**
 * Hides what a format of `strapi.log` reads of the request: such values go into the log, not into the response, and
 * must not split the cache. Winston runs formats inside `write`.
 */
import { defineHook, verify } from '../hook';
import { currentContextOf } from '../koa';
import { findTaps } from '../request/taps';

export const loggerHook = defineHook({
  name: 'logger',
  feature: 'logFormats',
  install({ strapi, patches }) {
    const log = strapi.log as unknown as { write: (...args: unknown[]) => boolean };
    let swallowed: unknown[] | undefined;
    patches.wrap(log, 'write', (write) => (...args) => {
      if (swallowed) return swallowed.push(args[0]) > 0;
      const taps = findTaps(currentContextOf(strapi));
      return taps ? taps.quietly(() => write.apply(log, args)) : write.apply(log, args);
    });

    return {
      prove() {
        const lines = (swallowed = []);
        strapi.log.silly('');
        swallowed = undefined;
        verify(lines.length === 1, 'a line was logged unseen');
      },
    };
  },
});
