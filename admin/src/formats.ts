import { useIntl } from 'react-intl';

import type { Counts } from '../../server/src/contracts';

const UNITS = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;

const DURATIONS = [...UNITS, ['second', 1]] as const;

const SIZES = [
  ['megabyte', 1e6],
  ['kilobyte', 1e3],
] as const;

export interface Formats {
  number: (value: number) => string;
  bytes: (value: number) => string;
  /** Formats a time relative to now, as in "5 minutes ago" or "in 2 days". */
  relative: (time: number) => string;
  duration: (ms: number) => string;
  percent: (share: number) => string;
  clock: (time: number) => string;
  moment: (time: number) => string;
  hitRate: (...counts: Counts[]) => string;
}

export const totalOf = ({ hits, misses, bypasses }: Counts): number => hits + misses + bypasses;

export function useFormats(): Formats {
  const intl = useIntl();
  const percent = (share: number) => intl.formatNumber(share, { style: 'percent', maximumFractionDigits: 1 });

  return {
    number: (value) => intl.formatNumber(value),
    bytes(value) {
      const [unit, size] = SIZES.find(([, least]) => value >= least) ?? (['byte', 1] as const);
      const unitDisplay = unit === 'byte' ? 'long' : 'short';
      return intl.formatNumber(value / size, { style: 'unit', unit, unitDisplay, maximumSignificantDigits: 3 });
    },
    relative(time) {
      const seconds = (time - Date.now()) / 1000;
      const [unit, length] = UNITS.find(([, least]) => Math.abs(seconds) >= least) ?? (['second', 1] as const);
      return intl.formatRelativeTime(Math.round(seconds / length), unit, {
        numeric: unit === 'second' ? 'auto' : 'always',
      });
    },
    duration(ms) {
      const [unit, length] = DURATIONS.find(([, least]) => ms >= least * 1000) ?? (['millisecond', 0.001] as const);
      return intl.formatNumber(ms / 1000 / length, { style: 'unit', unit, maximumFractionDigits: 1 });
    },
    percent,
    clock: (time) => intl.formatTime(time),
    moment: (time) => intl.formatDate(time, { dateStyle: 'medium', timeStyle: 'medium' }),
    hitRate(...counts) {
      const [hits, total] = counts.reduce(([a, b], item) => [a + item.hits, b + totalOf(item)], [0, 0]);
      return total === 0 ? '–' : percent(hits / total);
    },
  };
}
