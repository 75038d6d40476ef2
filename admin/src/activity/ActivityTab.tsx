import { Flex, Typography } from '@strapi/design-system';

import type { ActivityItem } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Card } from '../components/Card';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';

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
              <Item key={item.id} {...item} />
            ))}
          </ul>
        </Card>
      )}
    </Loaded>
  );
}

function Item({ at, route, who, subjects, all, flags, moreFlags, isConfirmed }: ActivityItem) {
  const t = useTranslate();
  const { moment } = useFormats();
  const named = subjects.map(({ name, documentId }) => (documentId ? `${name} (${documentId})` : name)).join(', ');
  const actor = who ? t(`activity.${who.kind}`, { name: who.name }) : t(route ? 'activity.anonymous' : 'activity.code');

  return (
    <Row style={{ alignItems: 'flex-start' }}>
      <Flex direction="column" alignItems="flex-start" flex="0 0 20rem">
        <Typography>{moment(at)}</Typography>
        <Note>{actor}</Note>
      </Flex>
      <Flex direction="column" alignItems="flex-start" gap={1} flex="1 1 28rem">
        <Typography fontWeight="semiBold">
          {all ? t('activity.all') : named || t(flags.length > 0 ? 'activity.flags' : 'activity.one')}
        </Typography>
        {route && <Note>{route}</Note>}
        {!isConfirmed && <Note tone="danger">{t('activity.unconfirmed')}</Note>}
        <Chips more={moreFlags}>
          {flags.map((flag) => (
            <Chip key={flag}>{flag}</Chip>
          ))}
        </Chips>
      </Flex>
    </Row>
  );
}
