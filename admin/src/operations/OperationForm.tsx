import { Button, Dialog, Field, Flex, Radio, Textarea } from '@strapi/design-system';
import { type ChangeEvent, useState } from 'react';

import type { Operation, Status, Target } from '../../../server/src/contracts';
import { send, useAction } from '../api';
import { Card } from '../components/Card';
import { Confirm } from '../components/Confirm';
import { Note } from '../components/Note';
import { useTranslate } from '../messages';

const AIMS = ['all', 'flags', 'urls', 'expired'] as const;
type Aim = (typeof AIMS)[number];

const AIMS_OF: [Operation, readonly Aim[]][] = [
  ['refresh', AIMS],
  ['warm', ['all', 'urls']],
  ['purge', ['all', 'flags', 'urls']],
  ['deploy', ['all']],
];

function targetOf(aim: Aim, text: string): Target {
  if (aim === 'flags') return { flags: text };
  if (aim === 'urls') return { urls: text.split('\n').filter((line) => line.trim()) };
  return aim === 'expired' ? { expired: true } : {};
}

export function OperationForm({ status, onStarted }: { status: Status; onStarted: () => void }) {
  const t = useTranslate();
  const { isBusy, run } = useAction();
  const [aim, setAim] = useState<Aim>('all');
  const [text, setText] = useState('');
  const [asked, setAsked] = useState<'refresh' | 'purge'>();
  const needsText = aim === 'flags' || aim === 'urls';
  const isSetUp = (operation: Operation): boolean =>
    (operation !== 'purge' || status.purgers.length > 0) && (operation !== 'deploy' || status.deployers.length > 0);

  const start = (operation: Operation) =>
    run(async () => {
      await send('post', `/operations/${operation}`, targetOf(aim, text));
      onStarted();
      return t('operation.started');
    });

  return (
    <Card title={t('operation.title')} hint={t('operation.hint')}>
      <Flex direction="column" alignItems="stretch" gap={4}>
        {status.hasExpired && <Note tone="warning">{t('operation.hasExpired')}</Note>}
        <Radio.Group
          aria-label={t('operation.aim')}
          value={aim}
          onValueChange={(value: string) => setAim(AIMS.find((name) => name === value) ?? 'all')}
        >
          {AIMS.map((name) => (
            <Radio.Item key={name} value={name}>
              {t(`operation.aim.${name}`)}
            </Radio.Item>
          ))}
        </Radio.Group>
        {needsText && (
          <Field.Root>
            <Field.Label>{t(`operation.field.${aim}`)}</Field.Label>
            <Textarea
              value={text}
              onChange={(event: ChangeEvent<HTMLTextAreaElement>) => setText(event.target.value)}
            />
          </Field.Root>
        )}
        <Flex gap={2} wrap="wrap">
          {AIMS_OF.filter(([operation]) => isSetUp(operation)).map(([operation, aims]) => (
            <Button
              key={operation}
              variant={operation === 'refresh' ? 'default' : 'secondary'}
              disabled={isBusy || !aims.includes(aim) || (needsText && text.trim() === '')}
              onClick={() =>
                aim === 'all' && (operation === 'refresh' || operation === 'purge')
                  ? setAsked(operation)
                  : void start(operation)
              }
            >
              {t(`operation.${operation}`)}
            </Button>
          ))}
        </Flex>
      </Flex>
      {asked && (
        <Dialog.Root open onOpenChange={() => setAsked(undefined)}>
          <Confirm
            title={t(`operation.${asked}.title`)}
            text={t(`operation.${asked}.text`)}
            action={t(`operation.${asked}.confirm`)}
            onConfirm={() => void start(asked)}
          />
        </Dialog.Root>
      )}
    </Card>
  );
}
