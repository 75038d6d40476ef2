/** A route's `config.cacheFlag`. */
import { parseRules, type Rules } from '../../core/fragments/options';
import { InputError, messageOf, quote } from '../../core/support/errors';
import { isRecord } from '../../core/support/guards';
import type { Route } from '../../host/koa';

export interface RouteOptions {
  readonly rules: Rules | false | undefined;
  /** Whether a CDN may answer without the route's middlewares. */
  readonly isShareable: boolean;
}

export function optionsOf({ config, path }: Route): RouteOptions {
  const given = config?.cacheFlag === true ? {} : config?.cacheFlag;
  if (given === undefined || given === false) return { rules: given, isShareable: false };
  try {
    if (!isRecord(given)) return { rules: parseRules(given), isShareable: false };
    const { shareable = false, ...rules } = given;
    if (typeof shareable !== 'boolean')
      throw new InputError(`\`shareable\` must be true or false, but got ${quote(shareable)}.`);
    return { rules: parseRules(rules), isShareable: shareable };
  } catch (error) {
    throw new InputError(`config.cacheFlag of the route ${quote(path)}: ${messageOf(error)}`);
  }
}
