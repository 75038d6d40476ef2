import { Box, Flex, Typography } from '@strapi/design-system';

import type { Mismatch, Status } from '../../../server/src/contracts';
import { Card } from '../components/Card';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Figures } from '../components/Figures';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';

export function Observed({ requests, wouldHit, totalMs, savedMs }: Status['verification']['observed']) {
  const t = useTranslate();
  const { hitRate, duration } = useFormats();

  return (
    <Card title={t('observed.title')} hint={t('observed.hint')}>
      <Figures
        figures={[
          {
            label: t('observed.hitRate'),
            value: hitRate({ hits: wouldHit, misses: requests - wouldHit, bypasses: 0 }),
            note: t('observed.requests', { wouldHit, requests }),
          },
          {
            label: t('observed.saved'),
            value: duration(savedMs),
            note: t('observed.spent', { total: duration(totalMs) }),
          },
        ]}
      />
    </Card>
  );
}

export function Verification({ isOn, isObserving, checks, mismatches, latest }: Status['verification']) {
  const t = useTranslate();
  const { number } = useFormats();

  return (
    <Card title={t('verify.title')} hint={t(isObserving ? 'verify.observing' : isOn ? 'verify.hint' : 'verify.off')}>
      <Figures
        figures={[
          { label: t('verify.checks'), value: number(checks) },
          {
            label: t('verify.mismatches'),
            value: number(mismatches),
            note: mismatches > latest.length ? t('verify.latest', { count: latest.length }) : undefined,
            isBad: mismatches > 0,
          },
        ]}
      />
      {latest.length > 0 && (
        <Box tag="ul" paddingTop={4}>
          {latest.map((mismatch, index) => (
            <MismatchRow key={mismatches - index} {...mismatch} />
          ))}
        </Box>
      )}
    </Card>
  );
}

function MismatchRow({ at, route, paths, cause }: Mismatch) {
  const t = useTranslate();
  const { moment } = useFormats();

  return (
    <Row style={{ alignItems: 'flex-start' }}>
      <Typography flex="0 0 20rem">{moment(at)}</Typography>
      <Flex direction="column" alignItems="flex-start" gap={1} flex="1 1 28rem">
        <Typography fontWeight="semiBold">{route}</Typography>
        <Typography>{t(`mismatch.${cause}.explanation`)}</Typography>
        <Note>{t(`mismatch.${cause}.remedy`)}</Note>
        {paths.length > 0 && (
          <Chips label={t('verify.paths')}>
            {[...new Set(paths)].map((path) => (
              <Chip key={path}>{path}</Chip>
            ))}
          </Chips>
        )}
      </Flex>
    </Row>
  );
}
