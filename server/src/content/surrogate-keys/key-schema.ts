import type { Core } from '@strapi/strapi';

import { schemasOf, Tables } from '../schema/tables';
import { FlagKeys } from './flags';

/** What is needed from the app's schema to derive surrogate keys, both for responses and for purges. */
export interface KeySchema {
  readonly tables: Tables;
  readonly flags: FlagKeys;
}

/** Call once Strapi has its database metadata. */
export function keySchemaOf(strapi: Core.Strapi, tables = new Tables(strapi)): KeySchema {
  return { tables, flags: new FlagKeys(tables, schemasOf(strapi)) };
}
