/** A response as the body of a fragment: head length (4 bytes), JSON head, bytes. */
import { z } from 'zod';

import { SelectEvidence } from '../../core/computation/evidence';
import type { Fragment } from '../../core/store/store';
import { Input } from '../../host/request/input';
import { RequestEdits } from './request-edits';

const Head = z.object({
  version: z.literal(4),
  /** What the handler gave Koa, so that middlewares get the same on a hit. A `value` is encoded as a fragment is. */
  form: z.enum(['json', 'text', 'bytes', 'value']),
  /** The top-level keys of a JSON object, if it has few. `LazyBody` needs them. */
  names: z.array(z.string()).optional(),
  /** Only the headers that the handler set, or removed (null). */
  headers: z.array(z.tuple([z.string(), z.union([z.string(), z.array(z.string()), z.null()])])),
  inputs: z.array(Input),
  edits: RequestEdits,
  fingerprint: z.string(),
  etag: z.string(),
  /** After this time the response is served only as stale. Null if it never expires. */
  freshUntil: z.number().nullable(),
  /** `computedAt` and `selects` are for the self-check, which skips a response without `selects`. */
  computedAt: z.number(),
  selects: z.array(SelectEvidence).optional(),
});

export type ResponseHead = z.infer<typeof Head>;

export interface StoredResponse extends ResponseHead {
  readonly bytes: Buffer;
}

/** A cached response, and the fragment that it was unpacked from. */
export interface Answer {
  readonly fragment: Fragment;
  readonly response: StoredResponse;
}

const unpacked = new WeakMap<Buffer, StoredResponse>();

export function packResponse({ bytes, ...head }: StoredResponse): Buffer {
  const json = Buffer.from(JSON.stringify(head));
  const packed = Buffer.concat([Buffer.alloc(4), json, bytes]);
  packed.writeUInt32BE(json.length);
  // The miss unpacks this buffer right away, and can skip parsing and validation.
  unpacked.set(packed, { ...head, bytes: packed.subarray(4 + json.length) });
  return packed;
}

/** `undefined` for a body that is damaged or of another version. */
export function unpackResponse(body: Buffer): StoredResponse | undefined {
  const known = unpacked.get(body);
  if (known) return known;
  try {
    const bytesAt = 4 + body.readUInt32BE(0);
    const response = { ...Head.parse(JSON.parse(body.toString('utf8', 4, bytesAt))), bytes: body.subarray(bytesAt) };
    unpacked.set(body, response);
    return response;
  } catch {
    return undefined;
  }
}

export function answerIn(fragment: Fragment | undefined): Answer | undefined {
  const response = fragment && unpackResponse(fragment.body);
  return response && { fragment, response };
}
