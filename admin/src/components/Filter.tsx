import { Box, Searchbar } from '@strapi/design-system';
import type { ChangeEvent } from 'react';

import { useTranslate } from '../messages';

export function Filter({
  label,
  value,
  onChange,
}: {
  label: string;
  value: string;
  onChange: (value: string) => void;
}) {
  const t = useTranslate();

  return (
    <Box flex="0 1 36rem">
      <Searchbar
        name="filter"
        size="S"
        clearLabel={t('filter.clear')}
        placeholder={label}
        value={value}
        onChange={(event: ChangeEvent<HTMLInputElement>) => onChange(event.target.value)}
        onClear={() => onChange('')}
      >
        {label}
      </Searchbar>
    </Box>
  );
}
