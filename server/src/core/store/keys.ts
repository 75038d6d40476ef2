/** The keys under which fragments and responses are stored. */
import { digest } from '../support/digest';

export type KeyKind = 'fragment' | 'response';

export const STORE_KEY = /^(?:fragment|response):[\w-]{43}$/;

export const storeKey = (kind: KeyKind, text: string): string => `${kind}:${digest(text)}`;

export const kindOfKey = (key: string): KeyKind => (key.startsWith('response:') ? 'response' : 'fragment');
