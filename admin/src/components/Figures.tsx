import { Flex, Typography } from '@strapi/design-system';

import { Note } from './Note';

export interface Figure {
  label: string;
  value: string;
  note?: string;
  isBad?: boolean;
}

export function Figures({ figures }: { figures: Figure[] }) {
  return (
    <Flex tag="dl" gap={6} wrap="wrap" alignItems="flex-start">
      {figures.map(({ label, value, note, isBad }) => (
        <Flex
          key={label}
          direction="column"
          alignItems="flex-start"
          gap={1}
          flex="1 1 12rem"
          style={{ overflowWrap: 'anywhere' }}
        >
          <Typography tag="dt" variant="sigma" textColor="neutral600">
            {label}
          </Typography>
          <dd>
            <Typography variant="beta" textColor={isBad ? 'danger600' : 'neutral800'}>
              {value}
            </Typography>
            {note && <Note>{note}</Note>}
          </dd>
        </Flex>
      ))}
    </Flex>
  );
}
