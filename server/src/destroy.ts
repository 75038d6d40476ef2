import type { Core } from '@strapi/strapi';

import { hooksOf } from './host/hook';
import { shutdownHook } from './host/strapi/shutdown';
import { findRuntime } from './runtime';

export function destroy({ strapi }: { strapi: Core.Strapi }): void {
  const runtime = findRuntime(strapi);
  if (!runtime) return;
  runtime.jobs.stop();
  hooksOf(strapi).install(shutdownHook, {
    beforeDatabase: () => runtime.windDown(),
    afterDatabase: () => runtime.stop(),
  });
}
