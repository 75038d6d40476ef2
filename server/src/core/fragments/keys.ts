import { InputError, quote } from '../support/errors';
import { isPlainObject, isRecord } from '../support/guards';
import { LIMITS } from '../support/limits';

/** An entry is keyed by its identity and `updatedAt`. Any other plain object is keyed by its content. */
export type KeyPart = string | number | bigint | boolean | null | Date | object;
export type Key = string | readonly KeyPart[];

/** Serializes a key so that two different keys never give the same text. */
export function serializeKey(key: unknown): string {
  const parts: unknown[] = Array.isArray(key) ? key : [key];
  if (key === '' || parts.length === 0 || (typeof key !== 'string' && !Array.isArray(key))) {
    throw new InputError(`A fragment's key must be a non-empty string or array, but got ${quote(key)}.`);
  }
  return Array.from(parts, (part) => (isEntry(part) ? serializeEntry(part) : serializePlain(part))).join(',');
}

function isEntry(part: unknown): part is Record<string, unknown> {
  return isRecord(part) && ('documentId' in part || 'id' in part);
}

function serializeEntry({ documentId, id, locale, updatedAt, publishedAt }: Record<string, unknown>): string {
  if (!updatedAt) {
    throw new InputError('An entry in a key needs its `updatedAt`. Select that field, or use its documentId.');
  }
  const version = updatedAt instanceof Date ? updatedAt.toJSON() : updatedAt;
  return `entry${serializePlain([documentId ?? null, id ?? null, locale ?? null, version, publishedAt === null])}`;
}

/** Serializes plain data so that different data gives different text. Throws for anything else. */
export const serializePlain = (part: unknown): string => (isJson(part, 0) ? JSON.stringify(part) : serialize(part, 0));

/** Whether `JSON.stringify`, which is much faster, gives the text that `serialize` would. */
function isJson(part: unknown, depth: number): boolean {
  if (depth > LIMITS.keyDepth) return false;
  if (typeof part === 'string' || typeof part === 'boolean' || part === null) return true;
  if (typeof part !== 'object' || 'toJSON' in part) return Number.isFinite(part);
  if (!Array.isArray(part) && !isPlainObject(part)) return false;
  for (const item of Array.isArray(part) ? part : Object.values(part)) if (!isJson(item, depth + 1)) return false;
  return true;
}

function serialize(part: unknown, depth: number): string {
  if (depth > LIMITS.keyDepth) throw new InputError(`A key is circular, or over ${LIMITS.keyDepth} levels deep.`);
  if (typeof part === 'string') return JSON.stringify(part);
  if (typeof part === 'bigint') return `${part}n`;
  if (part === null || typeof part === 'boolean') return String(part);
  if (typeof part === 'number' && !Number.isNaN(part)) return String(part);
  if (part instanceof Date && !Number.isNaN(part.getTime())) return `date(${part.getTime()})`;
  if (Array.isArray(part)) return `[${Array.from(part, (item) => serialize(item, depth + 1)).join(',')}]`;
  if (isPlainObject(part)) {
    // Property order is kept: in a Strapi sort it has meaning.
    let text = '';
    for (const name of Object.keys(part)) {
      const value = part[name];
      if (value !== undefined) text += `${text && ','}${JSON.stringify(name)}:${serialize(value, depth + 1)}`;
    }
    return `{${text}}`;
  }
  throw new InputError(`A key cannot contain ${quote(part)}. Use text, numbers, dates, entries or plain data.`);
}
