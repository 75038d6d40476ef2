import { Typography } from '@strapi/design-system';
import type { ReactNode } from 'react';

const COLORS = { neutral: 'neutral600', warning: 'warning700', danger: 'danger600' } as const;

export function Note({ tone = 'neutral', children }: { tone?: keyof typeof COLORS; children: ReactNode }) {
  return (
    <Typography tag="p" variant="pi" textColor={COLORS[tone]}>
      {children}
    </Typography>
  );
}
