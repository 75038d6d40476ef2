import { Typography } from '@strapi/design-system';

import type { ActivityItem } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Card } from '../components/Card';
import { Loaded } from '../components/Loaded';
import { useTranslate } from '../messages';
import { ActivityRow } from './ActivityRow';

const REFRESH_MS = 10_000;

export function ActivityTab() {
  const t = useTranslate();

  return (
    <Loaded resource={useResource<ActivityItem[]>('/activity', REFRESH_MS)}>
      {(items) => (
        <Card title={t('activity.title')} hint={t('activity.hint')}>
          {items.length === 0 && <Typography textColor="neutral600">{t('activity.none')}</Typography>}
          <ul>
            {items.map((item) => (
              <ActivityRow key={item.id} {...item} />
            ))}
          </ul>
        </Card>
      )}
    </Loaded>
  );
}
