import { Typography } from '@strapi/design-system';
import { WarningCircle } from '@strapi/icons';
import type { ReactNode } from 'react';

// The warning colour is too light for small text, so a warning has dark text and only its icon is coloured.
const COLORS = { neutral: 'neutral600', warning: 'neutral800', danger: 'danger600' } as const;

export function Note({ tone = 'neutral', children }: { tone?: keyof typeof COLORS; children: ReactNode }) {
  return (
    <Typography tag="p" variant="pi" textColor={COLORS[tone]} style={{ overflowWrap: 'anywhere' }}>
      {tone === 'warning' && (
        <WarningCircle
          aria-hidden
          width="1.2rem"
          height="1.2rem"
          fill="warning600"
          style={{ display: 'inline', verticalAlign: '-0.2rem', marginRight: '0.4rem' }}
        />
      )}
      {children}
    </Typography>
  );
}
