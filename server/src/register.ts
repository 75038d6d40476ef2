import type { Core } from '@strapi/strapi';

import { parseConfig, usesEdge } from './config';
import { PLUGIN_ID } from './contracts';
import { installHttp } from './http';
import { Runtime, setRuntime } from './runtime';
import { createStore } from './stores';

export async function register({ strapi }: { strapi: Core.Strapi }): Promise<void> {
  const settings = parseConfig(strapi.config.get(`plugin::${PLUGIN_ID}`));
  const runtime = new Runtime(strapi, settings, await createStore(settings, strapi));
  setRuntime(runtime);
  if (usesEdge(settings)) runtime.edge = new (await import('./edge/index.js')).Edge(runtime);

  // Not in `bootstrap`: plugins ahead of this one write content in theirs.
  const afterSync = strapi.hook('strapi::content-types.afterSync') as { register(handler: () => Promise<void>): void };
  afterSync.register(() => runtime.start());
  // Strapi composes routes before `bootstrap`.
  installHttp(runtime);
}
