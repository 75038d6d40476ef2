import type { Core } from '@strapi/strapi';

import { schemasOf, Tables } from '../schema/tables';
import { FlagNames } from './flags';

/** What both sides must know of an app to name its content. */
export interface Naming {
  readonly tables: Tables;
  readonly flags: FlagNames;
}

/** Call once Strapi has its database metadata. */
export function namingOf(strapi: Core.Strapi, tables = new Tables(strapi)): Naming {
  return { tables, flags: new FlagNames(tables, schemasOf(strapi)) };
}
