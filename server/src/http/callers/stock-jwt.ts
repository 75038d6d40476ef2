/** Tells whether a user's token is checked by Strapi's own code. An app's version may consult a list of revoked ones. */
import { readFileSync } from 'node:fs';

import type { Core } from '@strapi/strapi';

const STOCK_FILE = /[\\/]@strapi[\\/]plugin-users-permissions[\\/].*[\\/]services[\\/]jwt\.js$/;

let stockSource: string | undefined;

function readStockSource(): string {
  const file = Object.keys(require.cache).find((name) => STOCK_FILE.test(name));
  try {
    return file ? readFileSync(file, 'utf8') : '';
  } catch {
    return '';
  }
}

export function hasStockJwtCheck(strapi: Core.Strapi): boolean {
  const source = (stockSource ??= readStockSource());
  const { getToken, verify } = strapi.service('plugin::users-permissions.jwt') as Record<string, unknown>;
  return [getToken, verify].every((method) => typeof method === 'function' && source.includes(method.toString()));
}
