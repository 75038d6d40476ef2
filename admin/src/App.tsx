import { Flex } from '@strapi/design-system';
import { Layouts, Page } from '@strapi/strapi/admin';

import { InvalidateAllButton } from './flags/InvalidateAllButton';
import { InvalidateFlagsForm } from './flags/InvalidateFlagsForm';
import { Sources } from './flags/Sources';
import { useTranslate } from './messages';
import { useAllowed } from './permissions';

export default function App() {
  const t = useTranslate();
  const { isLoading, canRead, canEdit, canInvalidate } = useAllowed();

  if (isLoading) return <Page.Loading />;
  if (!canRead && !canInvalidate) return <Page.NoPermissions />;

  return (
    <Page.Main>
      <Page.Title>{t('name')}</Page.Title>
      <Layouts.BaseHeader
        title={t('name')}
        subtitle={t('subtitle')}
        primaryAction={canInvalidate && <InvalidateAllButton />}
      />
      <Layouts.Content>
        <Flex direction="column" alignItems="stretch" gap={6} paddingBottom={10}>
          {canInvalidate && <InvalidateFlagsForm />}
          {canRead && <Sources canEdit={canEdit} canInvalidate={canInvalidate} />}
        </Flex>
      </Layouts.Content>
    </Page.Main>
  );
}
