import type { Core } from '@strapi/strapi';

import { parseConfig } from './config';
import { PLUGIN_ID } from './contracts';
import { Runtime, setRuntime } from './runtime';

export async function register({ strapi }: { strapi: Core.Strapi }): Promise<void> {
  const runtime = await Runtime.create(strapi, parseConfig(strapi.config.get(`plugin::${PLUGIN_ID}`)));
  setRuntime(runtime);

  // Not in `bootstrap`: plugins ahead of this one write content in theirs.
  const afterSync = strapi.hook('strapi::content-types.afterSync') as { register(handler: () => Promise<void>): void };
  afterSync.register(() => runtime.start());
}
