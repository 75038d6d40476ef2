/** Tags as CDNs see them: short hashes in `[a-z0-9._-]`, which every service accepts and which give nothing away. */
import { createHash } from 'node:crypto';

import { canonical } from '../../content/surrogate-keys/keys';
import type { KeySchema } from '../../content/surrogate-keys/key-schema';
import { fitCarried, surrogateKeysOfResponse } from '../../content/surrogate-keys/of-reads';
import { surrogateKeysOfRequested } from '../../content/surrogate-keys/of-writes';
import { ANY_CHANGE, ANY_DRAFT, EVERYTHING } from '../../core/tags/tags';

export const TAG_LENGTH = 10;

export class EdgeTags {
  /** Set once the schema is known. Until then only "everything" can be named. */
  keySchema: KeySchema | undefined;

  constructor(private readonly prefix: string) {}

  /** Two tags with one hash only purge each other's responses too. */
  hash(tag: string): string {
    const hash = createHash('sha256')
      .update(`${this.prefix}\n${canonical(tag)}`)
      .digest();
    const encoded = hash.readUIntBE(0, 6).toString(36).padStart(TAG_LENGTH, '0');
    return tag === EVERYTHING ? `all.${encoded.slice(-6)}` : encoded;
  }

  /**
   * Takes the tags of a scope or a fragment. The function that it returns gives at most `room` hashes, or three, of
   * which one is purged whenever the response changes.
   */
  ofResponse(tags: Iterable<string>): (room: number) => string[] {
    const names = this.keySchema
      ? surrogateKeysOfResponse(tags, this.keySchema)
      : new Set([EVERYTHING, ANY_CHANGE, ANY_DRAFT]);
    return (room) => [...new Set(fitCarried(names, room).map((name) => this.hash(name)))];
  }

  /** What to queue for flags, the store's tags or names. */
  toPurge(tags: Iterable<string>): Set<string> {
    return this.keySchema ? surrogateKeysOfRequested(tags, this.keySchema) : new Set([EVERYTHING]);
  }
}
