import { Flex } from '@strapi/design-system';

import type { Status } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Figures } from '../components/Figures';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';

export function Widget() {
  const t = useTranslate();
  const { hitRate } = useFormats();

  return (
    <Loaded resource={useResource<Status>('/status')}>
      {({ instance, store, responses, fragments, purgers, verification: { mismatches } }) => {
        const failures = purgers.reduce((sum, purger) => sum + purger.failures.length, 0);
        return (
          <Flex direction="column" alignItems="stretch" gap={4}>
            <Figures
              figures={[
                { label: t('health.responses'), value: hitRate(responses), note: t('health.counts', { ...responses }) },
                { label: t('health.fragments'), value: hitRate(fragments), note: t('health.counts', { ...fragments }) },
                {
                  label: t('health.store'),
                  value: t(store.failure ? 'health.faulty' : 'health.healthy'),
                  note: store.name,
                  isBad: Boolean(store.failure),
                },
              ]}
            />
            {failures > 0 && <Note tone="danger">{t('widget.failures', { count: failures })}</Note>}
            {mismatches > 0 && <Note tone="danger">{t('widget.mismatches', { count: mismatches })}</Note>}
            <Note>{t('widget.hint', { instance })}</Note>
          </Flex>
        );
      }}
    </Loaded>
  );
}
