import { Flex, Typography } from '@strapi/design-system';
import { useState } from 'react';

import type { RoutesResponse } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Card } from '../components/Card';
import { Filter } from '../components/Filter';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';
import { RouteTable } from './RouteTable';
import { Suggestions } from './Suggestions';

const REFRESH_MS = 15_000;
const ROWS_SHOWN = 100;

export function RoutesTab() {
  const t = useTranslate();
  const { moment } = useFormats();
  const [filter, setFilter] = useState('');
  const resource = useResource<RoutesResponse>('/routes', REFRESH_MS);

  return (
    <>
      {resource.data && <Suggestions suggestions={resource.data.suggestions} />}
      <Flex>
        <Filter label={t('routes.filter')} value={filter} onChange={setFilter} />
      </Flex>
      <Loaded resource={resource}>
        {({ startedAt, routes }) => {
          const found = routes.filter(({ name = '' }) => name.toLowerCase().includes(filter.trim().toLowerCase()));
          return (
            <Card title={t('routes.title')} hint={t('routes.hint', { since: moment(startedAt) })}>
              {found.length > 0 ? (
                <RouteTable routes={found.slice(0, ROWS_SHOWN)} />
              ) : (
                <Typography textColor="neutral600">
                  {t(routes.length > 0 ? 'routes.noMatch' : 'routes.none')}
                </Typography>
              )}
              {found.length > ROWS_SHOWN && <Note>{t('more', { count: found.length - ROWS_SHOWN })}</Note>}
            </Card>
          );
        }}
      </Loaded>
    </>
  );
}
