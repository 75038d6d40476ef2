import { Box, Typography } from '@strapi/design-system';

import type { Overview } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Card } from '../components/Card';
import { Figures } from '../components/Figures';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';
import { Purgers } from '../operations/Purgers';
import type { Allowed } from '../permissions';
import { HitChart } from './HitChart';
import { Observed, Verification } from './Verification';

const REFRESH_MS = 15_000;

export function OverviewTab({ canInvalidate }: Allowed) {
  const t = useTranslate();
  const resource = useResource<Overview>('/overview', REFRESH_MS);

  return (
    <Loaded resource={resource}>
      {(overview) => (
        <>
          {overview.verification.isObserving && <Observed {...overview.verification.observed} />}
          {overview.failedHooks.length > 0 && <FailedHooks {...overview} />}
          <Health {...overview} />
          <Verification {...overview.verification} />
          <Card title={t('chart.title')} hint={t('chart.hint')}>
            <HitChart minutes={overview.minutes} />
          </Card>
          <Reasons {...overview} />
          <Purgers purgers={overview.purgers} canInvalidate={canInvalidate} onChange={resource.reload} />
          <Settings {...overview} />
        </>
      )}
    </Loaded>
  );
}

function FailedHooks({ failedHooks, platform }: Overview) {
  const t = useTranslate();
  return (
    <Card title={t('hooks.title')} hint={t('hooks.hint', { platform })}>
      {failedHooks.map((hook) => (
        <Note key={hook.name} tone="danger">
          {t('hooks.failed', { ...hook })}
        </Note>
      ))}
    </Card>
  );
}

function Health({ instance, startedAt, store, frontLane, fragments, responses, entries }: Overview) {
  const t = useTranslate();
  const { hitRate, number, bytes, moment } = useFormats();
  const [, host = '', process = ''] = /^(.*):(\d+)$/.exec(instance) ?? [];
  const storeFault = store.failure ?? (store.watchesDatabase ? undefined : t('reason.database-unwatched'));

  return (
    <Card title={t('health.title')} hint={t('health.hint', { host, process, since: moment(startedAt) })}>
      <Figures
        figures={[
          { label: t('health.responses'), value: hitRate(responses), note: t('health.counts', { ...responses }) },
          { label: t('health.fragments'), value: hitRate(fragments), note: t('health.counts', { ...fragments }) },
          {
            label: t('health.entries'),
            value: entries ? number(entries.count) : '–',
            note: entries && bytes(entries.bytes),
          },
          {
            label: t('health.store'),
            value: t(storeFault ? 'health.faulty' : 'health.healthy'),
            note: storeFault ?? t('health.storeName', { name: store.name }),
            isBad: Boolean(storeFault),
          },
          {
            label: t('health.lane'),
            value: t(frontLane.isOn ? 'health.on' : 'health.off'),
            note: frontLane.blocker ? t('health.blocker', { blocker: frontLane.blocker }) : t('health.laneHint'),
          },
        ]}
      />
    </Card>
  );
}

function Reasons({ bypassReasons }: Overview) {
  const t = useTranslate();
  const { number } = useFormats();

  return (
    <Card title={t('reasons.title')} hint={t('reasons.hint')}>
      {bypassReasons.length === 0 && <Typography textColor="neutral600">{t('reasons.none')}</Typography>}
      <ul>
        {bypassReasons.map(({ reason, count }) => (
          <Row key={reason}>
            <Box flex="1">
              <Typography>{t(`reason.${reason}`)}</Typography>
              <Note>{t(`remedy.${reason}`)}</Note>
              <Note>{reason}</Note>
            </Box>
            <Typography fontWeight="bold">{number(count)}</Typography>
          </Row>
        ))}
      </ul>
    </Card>
  );
}

function Settings({ settings }: Overview) {
  const t = useTranslate();

  return (
    <Card title={t('settings.title')} hint={t('settings.hint')}>
      <details>
        <Typography tag="summary" textColor="primary600" cursor="pointer" paddingBottom={2}>
          {t('settings.show')}
        </Typography>
        <ul>
          {settings.map(({ key, value }) => (
            <Row key={key}>
              <Typography flex="1 1 24rem" textColor="neutral600">
                {key}
              </Typography>
              <Typography flex="2 1 24rem">{value || '–'}</Typography>
            </Row>
          ))}
        </ul>
      </details>
    </Card>
  );
}
