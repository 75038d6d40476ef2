import type { Core } from '@strapi/strapi';

import type { Fragments } from '../core/fragments/fragments';
import { runtimeOf } from '../runtime';

/** For the plugin's own template tags, which store a fragment only if their page succeeds. Not public API. */
export type TemplatesService = Pick<Fragments, 'fragment'>;

export function createTemplatesService({ strapi }: { strapi: Core.Strapi }): TemplatesService {
  return { fragment: (...args) => runtimeOf(strapi).fragments.fragment(...args) };
}
