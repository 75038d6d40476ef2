import { Box, Button, Flex, TextInput } from '@strapi/design-system';
import { type ChangeEvent, type FormEvent, useState } from 'react';

import { useInvalidate } from '../api';
import { Card } from '../components/Card';
import { useTranslate } from '../messages';

export function InvalidateFlagsForm() {
  const t = useTranslate();
  const { isBusy, invalidate } = useInvalidate();
  const [flags, setFlags] = useState('');

  async function submit(event: FormEvent) {
    event.preventDefault();
    if (await invalidate({ flags })) setFlags('');
  }

  return (
    <Card title={t('invalidate.flags.title')} hint={t('invalidate.flags.hint')}>
      <form onSubmit={(event) => void submit(event)}>
        <Flex gap={2} wrap="wrap">
          <Box flex="1 1 20rem">
            <TextInput
              size="S"
              aria-label={t('invalidate.flags.label')}
              placeholder={t('invalidate.flags.placeholder')}
              value={flags}
              onChange={(event: ChangeEvent<HTMLInputElement>) => setFlags(event.target.value)}
            />
          </Box>
          <Button type="submit" variant="secondary" loading={isBusy} disabled={flags.trim() === ''}>
            {t('invalidate.flags.submit')}
          </Button>
        </Flex>
      </form>
    </Card>
  );
}
