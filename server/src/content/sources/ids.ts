import { InputError, quote } from '../../core/support/errors';
import type { Schema } from '../schema/tables';
import { FILE, USER } from '../schema/uids';

export const FOLDER_PREFIX = 'folder:';
export const ROLE_PREFIX = 'role:';
export const ELEMENT_KINDS = ['entry', 'asset', 'user'] as const;

export type ElementKind = (typeof ELEMENT_KINDS)[number];

const LONGEST_ID = 2000;
const FORMS = /^(?:(?:api|plugin)::[^\s.]+\.\S+|folder:.+|role:.+|type:(?:entry|asset|user))$/u;

/** Whether the id has the form of a content type's uid, and is no folder, role or element type. */
export const isTypeSource = (id: string): boolean => id.startsWith('api::') || id.startsWith('plugin::');

export function folderSource(names: readonly string[]): string {
  return FOLDER_PREFIX + names.join('/').normalize('NFC');
}

export function parseSourceId(input: unknown): string {
  const text = typeof input === 'string' && input.length <= LONGEST_ID ? input.trim() : '';
  const isFolder = text.startsWith(FOLDER_PREFIX);
  const id = isFolder ? folderSource(text.slice(FOLDER_PREFIX.length).split('/').filter(Boolean)) : text;
  if (!FORMS.test(id)) {
    throw new InputError(
      `${quote(input)} is not a source id. Use a content-type uid, "folder:<path of names>", "role:<type>", "type:entry", "type:asset" or "type:user".`,
    );
  }
  return id;
}

/** `undefined` for a plugin's type that is hidden from the Content Manager: no `type:` source covers such a type. */
export function elementKindOf({ uid, pluginOptions }: Schema): ElementKind | undefined {
  if (uid === FILE) return 'asset';
  if (uid === USER) return 'user';
  return uid.startsWith('api::') || pluginOptions?.['content-manager']?.visible !== false ? 'entry' : undefined;
}
