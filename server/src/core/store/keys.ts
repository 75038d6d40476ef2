/** The keys under which fragments and responses are stored. */
import { digest } from '../support/digest';

export type EntryKind = 'fragment' | 'response';

export const STORE_KEY = /^(?:fragment|response):[\w-]{43}$/;

export const storeKey = (kind: EntryKind, text: string): string => `${kind}:${digest(text)}`;

export const kindOfKey = (key: string): EntryKind => (key.startsWith('response:') ? 'response' : 'fragment');
