import { Flex } from '@strapi/design-system';
import type { ReactNode } from 'react';

import { useTranslate } from '../messages';
import { Note } from './Note';

/** A labelled line of chips. `more` is the number of chips that are left out. */
export function Chips({ label, more = 0, children }: { label?: string; more?: number; children: ReactNode }) {
  const t = useTranslate();

  return (
    <Flex gap={1} wrap="wrap">
      {label && <Note>{label}</Note>}
      {children}
      {more > 0 && <Note>{t('more', { count: more })}</Note>}
    </Flex>
  );
}
