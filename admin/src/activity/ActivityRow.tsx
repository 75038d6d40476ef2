import { Flex, Typography } from '@strapi/design-system';

import type { ActivityItem } from '../../../server/src/contracts';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Details } from '../components/Details';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { type Translate, useTranslate } from '../messages';
import { InvalidatedList } from './InvalidatedList';

function headingOf({ all, subjects, isHousekeeping, times, flags }: ActivityItem, t: Translate): string {
  if (all) return t('activity.all');
  const names = subjects.map(({ name, title }) => (title ? t('titled', { name, title }) : name));
  const named = [...new Set(names)].join(', ');
  if (isHousekeeping) return t('activity.housekeeping', { times, named });
  return named || t(flags.length > 0 ? 'activity.flags' : 'activity.one');
}

export function ActivityRow(item: ActivityItem) {
  const { at, route, who, flags, moreFlags, sourceFlags, ended, isConfirmed } = item;
  const t = useTranslate();
  const { moment } = useFormats();
  const actor = who ? t(`activity.${who.kind}`, { name: who.name }) : t(route ? 'activity.anonymous' : 'activity.code');

  return (
    <Row style={{ alignItems: 'flex-start' }}>
      <Flex direction="column" alignItems="flex-start" flex="0 0 20rem">
        <Typography>{moment(at)}</Typography>
        <Note>{actor}</Note>
      </Flex>
      <Flex direction="column" alignItems="flex-start" gap={1} flex="1 1 28rem">
        <Typography fontWeight="semiBold">{headingOf(item, t)}</Typography>
        {!isConfirmed && <Note tone="danger">{t('activity.unconfirmed')}</Note>}
        {sourceFlags.length > 0 && (
          <Chips label={t('entries.flags')}>
            {sourceFlags.map((flag) => (
              <Chip key={flag}>{flag}</Chip>
            ))}
          </Chips>
        )}
        {ended && <InvalidatedList {...ended} />}
        {(route || flags.length > sourceFlags.length) && (
          <Details summary={t('forDevelopers')}>
            {route && <Note>{route}</Note>}
            <Chips more={moreFlags}>
              {flags.map((flag) => (
                <Chip key={flag}>{flag}</Chip>
              ))}
            </Chips>
          </Details>
        )}
      </Flex>
    </Row>
  );
}
