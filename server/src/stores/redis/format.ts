/** A fragment in Redis: version (1 byte), hash (20), header length (4), JSON header, body. */
import { createHash } from 'node:crypto';

import { z } from 'zod';

import type { Fragment } from '../../core/store/store';

/** Version 3 is not read: such a fragment may depend on a table whose writes get no stamp (listed-tables.ts). */
const VERSION = 4;
const CONTENT_AT = 21;

/**
 * A position means nothing to another process. So a shared fragment has the ledger's checksum instead, which identifies
 * the set of stamps under which the fragment was valid.
 */
export type SharedFragment = Omit<Fragment, 'since'> & { readonly checksum: number };

const Header = z.object({
  tags: z.array(z.string()),
  checksum: z.number(),
  expiresAt: z.number().nullable(),
  about: z.object({ label: z.string(), storedAt: z.number() }).optional(),
});

/** Includes the key, so a value under the wrong key counts as corrupt. Guards against accidents, not attacks. */
function hashOf(key: string, content: Buffer): Buffer {
  return createHash('sha1').update(key).update(content).digest();
}

export function pack(key: string, { body, ...rest }: SharedFragment): Buffer {
  const header = Buffer.from(JSON.stringify(rest));
  const packed = Buffer.concat([Buffer.alloc(CONTENT_AT + 4), header, body]);
  packed[0] = VERSION;
  packed.writeUInt32BE(header.length, CONTENT_AT);
  hashOf(key, packed.subarray(CONTENT_AT)).copy(packed, 1);
  return packed;
}

/** `undefined` for a value that is damaged or of another version. */
export function unpack(key: string, packed: Buffer): SharedFragment | undefined {
  const content = packed.subarray(CONTENT_AT);
  if (packed[0] !== VERSION || !hashOf(key, content).equals(packed.subarray(1, CONTENT_AT))) return undefined;

  const bodyAt = 4 + content.readUInt32BE(0);
  const header = Header.parse(JSON.parse(content.toString('utf8', 4, bodyAt)));
  return { ...header, body: content.subarray(bodyAt), expiresAt: header.expiresAt ?? Infinity };
}
