import { Box, Flex, Typography } from '@strapi/design-system';

import type { Job, Status } from '../../../server/src/contracts';
import { useResource } from '../api';
import { Card } from '../components/Card';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';
import { OperationForm } from './OperationForm';
import { Purgers } from './Purgers';

const REFRESH_MS = 1000;

export function OperationsTab() {
  const t = useTranslate();
  const resource = useResource<Status>('/status', REFRESH_MS);

  return (
    <Loaded resource={resource}>
      {(status) => (
        <>
          <OperationForm status={status} onStarted={resource.reload} />
          {status.jobs.length > 0 && (
            <Card title={t('jobs.title')} hint={t('jobs.hint')}>
              <ul>
                {status.jobs.map((job) => (
                  <JobRow key={job.id} {...job} />
                ))}
              </ul>
            </Card>
          )}
          <Purgers purgers={status.purgers} canInvalidate onChange={resource.reload} />
        </>
      )}
    </Loaded>
  );
}

function JobRow({ operation, state, startedAt, step, done, total, warmed, skipped, errors }: Job) {
  const t = useTranslate();
  const { moment } = useFormats();
  const progress = t(`jobs.step.${step}`, { done, total });

  return (
    <Row>
      <Flex direction="column" alignItems="flex-start" flex="0 0 20rem">
        <Typography fontWeight="semiBold">{t(`operation.${operation}`)}</Typography>
        <Note>{moment(startedAt)}</Note>
      </Flex>
      <Flex direction="column" alignItems="stretch" gap={1} flex="1 1 24rem">
        <Typography textColor={state === 'failed' ? 'danger600' : undefined}>
          {state === 'running' ? progress : t(`jobs.${state}`)}
        </Typography>
        {state === 'running' && (
          <Box
            role="progressbar"
            aria-label={progress}
            aria-valuenow={done}
            aria-valuemin={0}
            aria-valuemax={total}
            background="neutral200"
            hasRadius
          >
            <Box
              background="primary600"
              hasRadius
              height="0.8rem"
              style={{ width: `${(100 * done) / Math.max(1, total)}%` }}
            />
          </Box>
        )}
        {warmed + skipped > 0 && <Note>{t('jobs.warmed', { warmed, skipped })}</Note>}
        {errors.map((error, index) => (
          <Note key={index} tone="danger">
            {error}
          </Note>
        ))}
      </Flex>
    </Row>
  );
}
