import { Box, Flex, Typography } from '@strapi/design-system';
import { type ReactNode, useId } from 'react';

interface Props {
  title: string;
  hint?: string;
  children: ReactNode;
}

export function Card({ title, hint, children }: Props) {
  const titleId = useId();

  return (
    <Box
      tag="section"
      aria-labelledby={titleId}
      background="neutral0"
      shadow="tableShadow"
      hasRadius
      padding={6}
      minWidth={0}
    >
      <Flex direction="column" alignItems="stretch" gap={1} paddingBottom={4}>
        <Typography id={titleId} tag="h2" variant="delta">
          {title}
        </Typography>
        {hint && (
          <Typography variant="pi" textColor="neutral600">
            {hint}
          </Typography>
        )}
      </Flex>
      {children}
    </Box>
  );
}
