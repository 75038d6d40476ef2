/** The versions of Strapi and Node that the plugin runs on, and access to the app's logger, config and packages. */
import { createRequire } from 'node:module';
import path from 'node:path';

import type { Core } from '@strapi/strapi';

import { PLUGIN_ID } from '../contracts';
import type { Logger } from '../core/support/logger';

/** The version in tests/newest/package.json. */
export const NEWEST_TESTED = '5.61.0';

const versionOf = (strapi: Core.Strapi): string => strapi.config.get('info.strapi', 'unknown');

export const describePlatform = (strapi: Core.Strapi): string =>
  `Strapi ${versionOf(strapi)} and Node ${process.versions.node}`;

/** With `strictParams` Strapi rejects unknown query parameters, so the cache must not ignore any parameter. */
export const hasStrictParams = (strapi: Core.Strapi): boolean => Boolean(strapi.config.get('api.rest.strictParams'));

export function createLogger({ log }: Core.Strapi): Logger {
  const at = (level: keyof Logger) => (message: string) => {
    log[level](`[${PLUGIN_ID}] ${message}`);
  };
  return { info: at('info'), warn: at('warn'), error: at('error') };
}

export function warnOfUntestedStrapi(strapi: Core.Strapi, log: Logger): void {
  const version = versionOf(strapi);
  if (/^\d/.test(version) && version.localeCompare(NEWEST_TESTED, 'en', { numeric: true }) > 0)
    log.warn(
      `This Strapi is newer than any that the plugin was tested on: ${version} against ${NEWEST_TESTED}. ` +
        'What fails its proof at boot is switched off, and the self-check watches the rest.',
    );
}

/** Loads the app's copy of a package. A linked plugin may resolve to a different copy. */
export const requireFromApp = (strapi: Core.Strapi, name: string): unknown =>
  createRequire(path.join(strapi.dirs.app.root, 'package.json'))(name);
