/**
 * Surrogate keys as CDNs see them: short hashes in `[a-z0-9._-]`, which every service accepts and which reveal nothing.
 */
import { createHash } from 'node:crypto';

import type { KeySchema } from '../../content/surrogate-keys/key-schema';
import { canonical } from '../../content/surrogate-keys/keys';
import { fitCarried, surrogateKeysOfResponse } from '../../content/surrogate-keys/of-reads';
import { surrogateKeysOfRequested } from '../../content/surrogate-keys/of-writes';
import { ANY_CHANGE, ANY_DRAFT, EVERYTHING } from '../../core/tags/tags';

export const TAG_LENGTH = 10;

export class EdgeTags {
  /** Set once the schema is known. Until then, every purge is a purge of everything. */
  keySchema: KeySchema | undefined;

  constructor(private readonly prefix: string) {}

  /** A hash collision is harmless: it only purges more responses than needed. */
  hash(tag: string): string {
    const hash = createHash('sha256')
      .update(`${this.prefix}\n${canonical(tag)}`)
      .digest();
    const encoded = hash.readUIntBE(0, 6).toString(36).padStart(TAG_LENGTH, '0');
    return tag === EVERYTHING ? `all.${encoded.slice(-6)}` : encoded;
  }

  /**
   * Takes a response's tags. The returned function gives hashed surrogate keys, at least one of which is purged
   * whenever the response changes. It gives at most `room` keys, or up to three catch-all keys if they cannot be made
   * to fit.
   */
  ofResponse(tags: Iterable<string>): (room: number) => string[] {
    const surrogateKeys = this.keySchema
      ? surrogateKeysOfResponse(tags, this.keySchema)
      : new Set([EVERYTHING, ANY_CHANGE, ANY_DRAFT]);
    return (room) => [...new Set(fitCarried(surrogateKeys, room).map((key) => this.hash(key)))];
  }

  /** The surrogate keys to purge for `tags`, which may be flags, the store's tags or surrogate keys already. */
  toPurge(tags: Iterable<string>): Set<string> {
    return this.keySchema ? surrogateKeysOfRequested(tags, this.keySchema) : new Set([EVERYTHING]);
  }
}
