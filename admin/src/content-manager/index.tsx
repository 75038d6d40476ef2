/**
 * The plugin's additions to the Content Manager, which calls each as a React component and renders the description that
 * it returns.
 */
import type { ReactNode } from 'react';

import { useInvalidate } from '../api';
import { useTranslate } from '../messages';
import { useAllowed } from '../permissions';
import { EntryFlags } from './EntryFlags';

export interface ContentManagerApis {
  addEditViewSidePanel?(panels: unknown[]): void;
  addBulkAction?(actions: unknown[]): void;
}

interface Document {
  documentId?: string;
  updatedAt?: string;
  status?: string;
}

export function SidePanel({
  model,
  document,
}: {
  model: string;
  document?: Document;
}): { title: string; content: ReactNode } | null {
  const t = useTranslate();
  const allowed = useAllowed();
  if (!document?.documentId || !(allowed.canRead || allowed.canInvalidate)) return null;
  const version = [document.updatedAt, document.status].join();
  return {
    title: t('name'),
    content: <EntryFlags uid={model} documentId={document.documentId} version={version} {...allowed} />,
  };
}

export function BulkAction({ model, documents }: { model: string; documents: Document[] }): object | null {
  const t = useTranslate();
  const { canInvalidate } = useAllowed();
  const { invalidate } = useInvalidate();
  if (!canInvalidate) return null;

  const documentIds = documents.flatMap(({ documentId }) => documentId ?? []);
  const onClick = () => invalidate({ uid: model, documentIds }, t('panel.entries', { count: documentIds.length }));
  return { label: t('panel.invalidate'), variant: 'secondary', onClick };
}
