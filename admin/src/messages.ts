import { useCallback } from 'react';
import { useIntl } from 'react-intl';

import { MISMATCH_CAUSES, type MismatchCause, PLUGIN_ID } from '../../server/src/contracts';
import messages from './translations/en.json';

/** The texts for self-check mismatches. The server logs them too, so they come from `MISMATCH_CAUSES`, not en.json. */
const mismatchMessages = Object.fromEntries(
  Object.entries(MISMATCH_CAUSES).flatMap(([cause, texts]) =>
    Object.entries(texts).map(([part, text]) => [`mismatch.${cause}.${part}`, text]),
  ),
) as Record<`mismatch.${MismatchCause}.${'explanation' | 'remedy'}`, string>;

const en = { ...messages, ...mismatchMessages };

export type MessageId = keyof typeof en;
export type Translate = (id: MessageId, values?: Record<string, string | number>) => string;

/**
 * A locale without a translation file falls back to English. An app can translate any message under `cache-flag.<id>`.
 */
const TRANSLATIONS = new Map<string, Partial<Record<MessageId, string>>>([['en', en]]);

export function descriptorOf(id: MessageId): { id: string; defaultMessage: string } {
  return { id: `${PLUGIN_ID}.${id}`, defaultMessage: en[id] };
}

export function loadTranslations(locale: string): { locale: string; data: Record<string, string> } {
  const texts = Object.entries(TRANSLATIONS.get(locale) ?? {});
  return { locale, data: Object.fromEntries(texts.map(([id, text]) => [`${PLUGIN_ID}.${id}`, text])) };
}

export function useTranslate(): Translate {
  const intl = useIntl();
  return useCallback((id, values) => intl.formatMessage(descriptorOf(id), values), [intl]);
}
