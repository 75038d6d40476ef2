/** For keeping what is cached within a limit in bytes. */
const TAG_OVERHEAD_BYTES = 48;

export function sizeOfTags(tags: readonly string[]): number {
  return tags.reduce((sum, tag) => sum + TAG_OVERHEAD_BYTES + 2 * tag.length, 0);
}

/** A view keeps the whole of its backing memory alive, which would escape the size limit. */
export function detach(body: Buffer): Buffer {
  if (body.byteLength === body.buffer.byteLength) return body;
  const copy = Buffer.allocUnsafeSlow(body.length);
  body.copy(copy);
  return copy;
}
