import { Button, EmptyStateLayout, Flex, Loader } from '@strapi/design-system';
import type { ReactNode } from 'react';

import type { Resource } from '../api';
import { useTranslate } from '../messages';

/** Shows the loading and error states of a resource, and its data once it is there. */
export function Loaded<Data>({
  resource,
  children,
}: {
  resource: Resource<Data>;
  children: (data: Data) => ReactNode;
}) {
  const t = useTranslate();
  const { data, error, reload } = resource;

  if (error !== undefined) {
    const retry = (
      <Button variant="secondary" onClick={reload}>
        {t('retry')}
      </Button>
    );
    return (
      <div role="alert">
        <EmptyStateLayout content={t('load.failed', { error })} action={retry} />
      </div>
    );
  }
  if (data !== undefined) return <>{children(data)}</>;
  return (
    <Flex justifyContent="center" padding={10}>
      <Loader>{t('loading')}</Loader>
    </Flex>
  );
}
