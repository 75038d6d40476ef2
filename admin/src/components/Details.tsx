import { Flex, Typography } from '@strapi/design-system';
import type { ReactNode } from 'react';

/** A collapsed section for details that most users do not need. */
export function Details({ summary, children }: { summary: string; children: ReactNode }) {
  return (
    <details>
      <Typography tag="summary" variant="pi" textColor="primary600" cursor="pointer">
        {summary}
      </Typography>
      <Flex direction="column" alignItems="flex-start" gap={1} paddingTop={2}>
        {children}
      </Flex>
    </details>
  );
}
