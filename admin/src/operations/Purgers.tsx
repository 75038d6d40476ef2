import { Button, Flex, Typography } from '@strapi/design-system';

import type { PurgerTest, PurgeStatus } from '../../../server/src/contracts';
import { send, useAction } from '../api';
import { Card } from '../components/Card';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';

const FAILURES_SHOWN = 3;

export function Purgers({
  purgers,
  canInvalidate,
  onChange,
}: {
  purgers: PurgeStatus[];
  canInvalidate: boolean;
  onChange: () => void;
}) {
  const t = useTranslate();
  const { moment } = useFormats();
  const { isBusy, run } = useAction();

  async function test(): Promise<string> {
    const failed = (await send<PurgerTest[]>('post', '/purgers/test', {})).filter(({ error }) => error);
    if (failed.length > 0) throw new Error(failed.map(({ name, error }) => `${name}: ${error}`).join(' '));
    return t('purgers.tested');
  }
  async function retry(): Promise<string> {
    await send('post', '/purgers/retry', {});
    onChange();
    return t('purgers.retried');
  }

  return (
    <Card title={t('purgers.title')} hint={t(purgers.length > 0 ? 'purgers.hint' : 'purgers.none')}>
      <ul>
        {purgers.map(({ name, pending, sent, lastError, failures }) => (
          <Row key={name}>
            <Flex direction="column" alignItems="flex-start" gap={1} flex="1 1 20rem">
              <Typography fontWeight="semiBold">{name}</Typography>
              {pending > 0 && lastError && <Note tone="warning">{t('purgers.retrying', { error: lastError })}</Note>}
              {failures.slice(-FAILURES_SHOWN).map(({ at, error }, index) => (
                <Note key={index} tone="danger">
                  {t('purgers.failed', { when: moment(at), error })}
                </Note>
              ))}
            </Flex>
            <Typography>{t('purgers.counts', { pending, sent, failed: failures.length })}</Typography>
          </Row>
        ))}
      </ul>
      {canInvalidate && purgers.length > 0 && (
        <Flex gap={2} wrap="wrap" paddingTop={2}>
          <Button variant="tertiary" disabled={isBusy} onClick={() => void run(test)}>
            {t('purgers.test')}
          </Button>
          {purgers.some(({ failures }) => failures.length > 0) && (
            <Button variant="secondary" disabled={isBusy} onClick={() => void run(retry)}>
              {t('purgers.retry')}
            </Button>
          )}
        </Flex>
      )}
    </Card>
  );
}
