import { Flex, Typography } from '@strapi/design-system';
import type { ReactNode } from 'react';

interface Props {
  icon?: ReactNode;
  /** Says what the icon means. */
  note?: string;
  children: string;
}

/** A flag or a dependency. Not a `Badge`, which would show it in upper case. */
export function Chip({ icon, note, children }: Props) {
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
      background="neutral150"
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
