import { Button, Flex, Typography } from '@strapi/design-system';
import { useEffect, useState } from 'react';

import type { FragmentsResponse } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Card } from '../components/Card';
import { Filter } from '../components/Filter';
import { Loaded } from '../components/Loaded';
import { useTranslate } from '../messages';
import type { Allowed } from '../permissions';
import { CachedRow } from './CachedRow';

const TYPING_MS = 250;

export function CachedTab({ canInvalidate }: Allowed) {
  const t = useTranslate();
  const [typed, setTyped] = useState('');
  const [query, setQuery] = useState({ search: '', page: '1' });
  const resource = useResource<FragmentsResponse>(`/entries?${new URLSearchParams(query)}`);
  const turnTo = (page: number) => setQuery({ ...query, page: String(page) });

  useEffect(() => {
    const timer = setTimeout(
      () => setQuery((old) => (old.search === typed ? old : { search: typed, page: '1' })),
      TYPING_MS,
    );
    return () => clearTimeout(timer);
  }, [typed]);

  return (
    <>
      <Flex>
        <Filter label={t('entries.search')} value={typed} onChange={setTyped} />
      </Flex>
      <Loaded resource={resource}>
        {({ entries, total, page, pageCount }) => (
          <Card title={t('entries.title', { count: total })} hint={t('entries.hint')}>
            {!entries?.length && (
              <Typography textColor="neutral600">
                {t(entries ? (query.search ? 'entries.noMatch' : 'entries.none') : 'entries.unlisted')}
              </Typography>
            )}
            <ul>
              {entries?.map((entry) => (
                <CachedRow key={entry.key} entry={entry} onInvalidated={canInvalidate ? resource.reload : undefined} />
              ))}
            </ul>
            {pageCount > 1 && (
              <Flex tag="nav" aria-label={t('entries.pages')} gap={4} justifyContent="center" paddingTop={4}>
                <Button variant="tertiary" disabled={page === 1} onClick={() => turnTo(page - 1)}>
                  {t('entries.previous')}
                </Button>
                <Typography role="status">{t('entries.page', { page, pageCount })}</Typography>
                <Button variant="tertiary" disabled={page === pageCount} onClick={() => turnTo(page + 1)}>
                  {t('entries.next')}
                </Button>
              </Flex>
            )}
          </Card>
        )}
      </Loaded>
    </>
  );
}
