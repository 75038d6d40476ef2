import { Flex, Typography } from '@strapi/design-system';

import type { Overview } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Figures } from '../components/Figures';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { totalOf, useFormats } from '../formats';
import { useTranslate } from '../messages';
import { HitChart } from './HitChart';

export function Widget() {
  return <Loaded resource={useResource<Overview>('/overview')}>{(overview) => <Summary {...overview} />}</Loaded>;
}

function Summary({ store, responses, fragments, entries, minutes, purgers, verification: { mismatches } }: Overview) {
  const t = useTranslate();
  const { hitRate, number } = useFormats();
  const failures = purgers.reduce((sum, purger) => sum + purger.failures.length, 0);

  return (
    <Flex direction="column" alignItems="stretch" gap={3}>
      <Figures
        figures={[
          { label: t('widget.hitRate'), value: hitRate(responses, fragments) },
          { label: t('health.entries'), value: entries ? number(entries.count) : '–' },
          {
            label: t('health.store'),
            value: t(store.failure ? 'health.faulty' : 'health.healthy'),
            isBad: Boolean(store.failure),
          },
        ]}
      />
      {failures > 0 && <Note tone="danger">{t('widget.failures', { count: failures })}</Note>}
      {mismatches > 0 && <Note tone="danger">{t('widget.mismatches', { count: mismatches })}</Note>}
      {minutes.some((minute) => totalOf(minute) > 0) ? (
        <HitChart minutes={minutes} pixels={90} />
      ) : (
        <>
          <Typography textColor="neutral600">{t('widget.idle')}</Typography>
          <Typography textColor="neutral600">{t('flags.automatic')}</Typography>
        </>
      )}
    </Flex>
  );
}
