import { Flex, Typography } from '@strapi/design-system';
import type { ReactNode } from 'react';

interface Props {
  icon?: ReactNode;
  /** Says what the icon means. */
  note?: string;
  tone?: 'neutral' | 'warning';
  children: string;
}

/** A flag or a dependency. Not a `Badge`, which would show it in upper case. */
export function Chip({ icon, note, tone = 'neutral', children }: Props) {
  const background = tone === 'warning' ? 'warning100' : 'neutral150';

  return (
    <Flex
      tag="span"
      inline
      gap={1}
      paddingLeft={2}
      paddingRight={2}
      paddingTop={1}
      paddingBottom={1}
      hasRadius
      background={background}
      borderColor={tone === 'warning' ? 'warning600' : background}
      title={note}
    >
      {icon && (
        <Flex tag="span" role="img" aria-label={note} shrink={0}>
          {icon}
        </Flex>
      )}
      <Typography variant="pi" textColor="neutral800" style={{ overflowWrap: 'anywhere' }}>
        {children}
      </Typography>
    </Flex>
  );
}
