import type { Core } from '@strapi/strapi';

import { schemasOf, Tables } from '../schema/tables';
import { FlagKeys } from './flags';

/** What both sides must know of an app to name its content. */
export interface KeySchema {
  readonly tables: Tables;
  readonly flags: FlagKeys;
}

/** Call once Strapi has its database metadata. */
export function keySchemaOf(strapi: Core.Strapi, tables = new Tables(strapi)): KeySchema {
  return { tables, flags: new FlagKeys(tables, schemasOf(strapi)) };
}
