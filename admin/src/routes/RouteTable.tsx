import { Box, Typography } from '@strapi/design-system';
import { styled } from 'styled-components';

import type { RouteFigures } from '../../../server/src/contracts';
import { Note } from '../components/Note';
import { totalOf, useFormats } from '../formats';
import { useTranslate } from '../messages';

const NUMBERS = ['requests', 'hitRate', 'average', 'saved'] as const;
const PATHS = ['frontLane', 'shortChain', 'fullChain'] as const;

const Table = styled.table`
  width: 100%;
  min-width: 88rem;
  border-collapse: collapse;

  th,
  td {
    padding: ${({ theme }) => `${theme.spaces[3]} ${theme.spaces[2]}`};
    font-weight: normal;
    text-align: left;
    vertical-align: top;
  }
  .number {
    padding-right: ${({ theme }) => theme.spaces[5]};
    text-align: right;
    white-space: nowrap;
  }
  tbody tr {
    border-top: 1px solid ${({ theme }) => theme.colors.neutral150};
  }
  tbody th {
    width: 22%;
    overflow-wrap: anywhere;
  }
  td:last-child {
    width: 30%;
  }
`;

export function RouteTable({ routes }: { routes: RouteFigures[] }) {
  const t = useTranslate();
  const heading = (column: 'route' | (typeof NUMBERS)[number] | 'path' | 'reason', className?: string) => (
    <th key={column} scope="col" className={className}>
      <Typography variant="sigma" textColor="neutral600">
        {t(`routes.${column}`)}
      </Typography>
    </th>
  );

  return (
    // The box is focusable, so that a keyboard user can scroll the table on a narrow screen.
    <Box overflow="auto" tabIndex={0} role="group" aria-label={t('tab.routes')}>
      <Table>
        <thead>
          <tr>
            {heading('route')}
            {NUMBERS.map((column) => heading(column, 'number'))}
            {heading('path')}
            {heading('reason')}
          </tr>
        </thead>
        <tbody>
          {routes.map((route) => (
            <RouteRow key={`${route.kind} ${route.name ?? ''}`} {...route} />
          ))}
        </tbody>
      </Table>
    </Box>
  );
}

function RouteRow(route: RouteFigures) {
  const { kind, name, hits, hitsByPath, averageMs, savedMs, reasons, isOnlyNotFound, advice } = route;
  const t = useTranslate();
  const { number, hitRate, duration, percent } = useFormats();
  const numbers: Record<(typeof NUMBERS)[number], string> = {
    requests: number(totalOf(route)),
    hitRate: hitRate(route),
    average: averageMs === undefined ? '–' : duration(averageMs),
    saved: savedMs > 0 ? duration(savedMs) : '–',
  };

  return (
    <tr>
      <th scope="row">
        <Typography fontWeight="semiBold">{name ?? t('routes.others')}</Typography>
        <Note>{t(`routes.${kind}`)}</Note>
      </th>
      {NUMBERS.map((column) => (
        <td key={column} className="number">
          <Typography>{numbers[column]}</Typography>
        </td>
      ))}
      <td>
        {PATHS.filter((path) => hitsByPath[path] > 0).map((path) => (
          <Note key={path}>{t(`routes.${path}`, { share: percent(hitsByPath[path] / hits) })}</Note>
        ))}
      </td>
      <td>
        {advice && <Note tone="warning">{t(`routes.advice.${advice.cause}`, { input: advice.input })}</Note>}
        {advice?.setting && <Note>{t('routes.advice.setting', { setting: advice.setting })}</Note>}
        {isOnlyNotFound && <Note tone="warning">{t('routes.onlyNotFound')}</Note>}
        {reasons.map(({ reason, count }, place) => (
          <Box key={reason} paddingTop={place > 0 ? 3 : 0}>
            <Typography>{t(`reason.${reason}`)}</Typography>
            <Note>{t(`remedy.${reason}`)}</Note>
            <Note>{t('routes.bypassed', { count, reason })}</Note>
          </Box>
        ))}
      </td>
    </tr>
  );
}
