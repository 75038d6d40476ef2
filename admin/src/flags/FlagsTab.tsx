import { Flex, Typography } from '@strapi/design-system';

import { Card } from '../components/Card';
import { useTranslate } from '../messages';
import type { Allowed } from '../permissions';
import { InvalidateFlagsForm } from './InvalidateFlagsForm';
import { Sources } from './Sources';

export function FlagsTab({ canRead, canEdit, canInvalidate }: Allowed) {
  const t = useTranslate();

  return (
    <>
      <Card title={t('flags.title')}>
        <Flex direction="column" alignItems="flex-start" gap={2} maxWidth="90rem">
          <Typography tag="p">{t('flags.automatic')}</Typography>
          <Typography tag="p">{t('flags.purpose')}</Typography>
        </Flex>
      </Card>
      {canInvalidate && <InvalidateFlagsForm />}
      {canRead && <Sources canEdit={canEdit} canInvalidate={canInvalidate} />}
    </>
  );
}
