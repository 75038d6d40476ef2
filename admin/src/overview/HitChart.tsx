import { Box, Flex } from '@strapi/design-system';
import { useTheme } from 'styled-components';

import type { Overview } from '../../../server/src/contracts';
import { Note } from '../components/Note';
import { totalOf, useFormats } from '../formats';
import { useTranslate } from '../messages';

const HEIGHT = 100;
const STEP = 10;
const SERIES = [
  ['hits', 'primary600'],
  ['misses', 'warning500'],
  ['bypasses', 'neutral400'],
] as const;

/** One bar for each minute that had requests, split into hits, misses and bypasses. `pixels` is the chart's height. */
export function HitChart({ minutes, pixels = 160 }: { minutes: Overview['minutes']; pixels?: number }) {
  const t = useTranslate();
  const { colors } = useTheme();
  const { clock, hitRate } = useFormats();
  const width = STEP * minutes.length;

  return (
    <Flex direction="column" alignItems="stretch" gap={2}>
      <Flex gap={2} alignItems="stretch">
        <Flex direction="column" justifyContent="space-between" alignItems="flex-end" shrink={0} aria-hidden>
          {[1, 0.5, 0].map((share) => (
            <Note key={share}>{hitRate({ hits: share, misses: 1 - share, bypasses: 0 })}</Note>
          ))}
        </Flex>
        <svg
          role="img"
          aria-label={t('chart.label', { rate: hitRate(...minutes) })}
          viewBox={`0 0 ${width} ${HEIGHT}`}
          preserveAspectRatio="none"
          width="100%"
          height={pixels}
        >
          {[0, HEIGHT / 2, HEIGHT].map((y) => (
            <line key={y} x2={width} y1={y} y2={y} stroke={colors.neutral200} vectorEffect="non-scaling-stroke" />
          ))}
          {minutes.map((minute, index) => {
            let top = HEIGHT;
            return (
              totalOf(minute) > 0 && (
                <g key={minute.at}>
                  <title>
                    {t('chart.minute', { time: clock(minute.at), rate: hitRate(minute), count: totalOf(minute) })}
                  </title>
                  {SERIES.map(([name, color]) => {
                    const height = (HEIGHT * minute[name]) / totalOf(minute);
                    top -= height;
                    return (
                      <rect
                        key={name}
                        x={STEP * index + 1}
                        y={top}
                        width={STEP - 2}
                        height={height}
                        fill={colors[color]}
                      />
                    );
                  })}
                </g>
              )
            );
          })}
        </svg>
      </Flex>
      <Flex justifyContent="space-between" paddingLeft={8}>
        <Note>{t('chart.start')}</Note>
        <Note>{t('chart.end')}</Note>
      </Flex>
      <Flex gap={4} justifyContent="center">
        {SERIES.map(([name, color]) => (
          <Flex key={name} gap={1}>
            <Box background={color} width="1rem" height="1rem" hasRadius />
            <Note>{t(`chart.${name}`)}</Note>
          </Flex>
        ))}
      </Flex>
    </Flex>
  );
}
