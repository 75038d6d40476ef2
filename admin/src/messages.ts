import { useCallback } from 'react';
import { useIntl } from 'react-intl';

import { PLUGIN_ID } from '../../server/src/contracts';
import en from './translations/en.json';

export type MessageId = keyof typeof en;
export type Translate = (id: MessageId, values?: Record<string, string | number>) => string;

/** A locale without a file falls back to English. An app can add any message under `cache-flag.<id>`. */
const TRANSLATIONS = new Map<string, Partial<Record<MessageId, string>>>([['en', en]]);

export function descriptorOf(id: MessageId): { id: string; defaultMessage: string } {
  return { id: `${PLUGIN_ID}.${id}`, defaultMessage: en[id] };
}

export function loadTranslations(locale: string): { locale: string; data: Record<string, string> } {
  const messages = Object.entries(TRANSLATIONS.get(locale) ?? {});
  return { locale, data: Object.fromEntries(messages.map(([id, text]) => [`${PLUGIN_ID}.${id}`, text])) };
}

export function useTranslate(): Translate {
  const intl = useIntl();
  return useCallback((id, values) => intl.formatMessage(descriptorOf(id), values), [intl]);
}
