import { createHash } from 'node:crypto';

/** Weak, because compression changes the bytes and not the meaning. */
export function etagOf(bytes: Buffer | string): string {
  return `W/"${createHash('sha1').update(bytes).digest('base64url')}"`;
}

const opaque = (etag: string): string => etag.trim().replace(/^W\//, '');

export function matchesEtag(ifNoneMatch: string | undefined, etag: string): boolean {
  return ifNoneMatch === '*' || (ifNoneMatch?.split(',').map(opaque).includes(opaque(etag)) ?? false);
}
