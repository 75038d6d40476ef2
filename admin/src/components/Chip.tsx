import { Flex, Typography } from '@strapi/design-system';
import type { ReactNode } from 'react';

interface Props {
  icon?: ReactNode;
  /** Text that explains `icon`. */
  note?: string;
  children: string;
}

/** Shows a flag or a dependency. Strapi's `Badge` is not used, because it shows its text in upper case. */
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
