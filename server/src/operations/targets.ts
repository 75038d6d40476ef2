/** Checks what an operation is asked to work on. */
import type { Core } from '@strapi/strapi';

import type { Operation } from '../contracts';
import { ALL, type Invalidation } from '../core/invalidation/invalidation';
import { InputError, quote } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import { LIMITS } from '../core/support/limits';
import { parseFlags } from '../core/tags/flags';
import { pathTag } from '../core/tags/tags';
import { ownUrl } from '../edge/warming/warmer';

const TARGETS: Record<Operation, readonly string[]> = {
  purge: ['flags', 'urls'],
  warm: ['urls'],
  deploy: [],
  refresh: ['flags', 'urls', 'expired'],
};

export interface ParsedTarget {
  readonly flags?: string[];
  readonly urls?: string[];
  readonly expired?: boolean;
}

export function parseTarget(strapi: Core.Strapi, operation: Operation, target: unknown): ParsedTarget {
  const names = isRecord(target) ? Object.keys(target) : [];
  if (!isRecord(target) || names.length > 1 || names.some((name) => !TARGETS[operation].includes(name))) {
    const takes = TARGETS[operation].map(quote).join(' or ');
    throw new InputError(
      takes ? `${operation} takes one of ${takes}, or nothing for everything.` : `${operation} takes no options.`,
    );
  }
  if ('expired' in target && target.expired !== true) throw new InputError('`expired` can only be true.');
  const flags = 'flags' in target ? parseFlags(target.flags) : undefined;
  const urls = 'urls' in target ? [target.urls].flat().map((url) => ownUrl(strapi, url)) : undefined;
  if ((flags ?? urls)?.length === 0)
    throw new InputError(`\`${names[0]}\` is empty. Leave it out to ${operation} everything.`);
  if (urls && urls.length > LIMITS.urlsPerCall)
    throw new InputError(`Too many URLs: one call takes ${LIMITS.urlsPerCall}.`);
  return { flags, urls, expired: 'expired' in target };
}

const pathOf = (url: string): string => url.split('?', 1)[0] ?? '';

export function invalidationOf({ flags, urls }: ParsedTarget): Invalidation {
  return flags || urls ? { flags: flags ?? [], tags: (urls ?? []).map((url) => pathTag(pathOf(url))) } : ALL;
}
