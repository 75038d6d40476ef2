import { InputError, quote } from './errors';

/** Seconds, `'90s'`, `'3 weeks'` or ISO 8601 such as `'PT1H'`. Zero means no expiry. */
export type Duration = number | string;

const MINUTE = 60;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const WEEK = 7 * DAY;
const MONTH = 30 * DAY;
const YEAR = 365 * DAY;

const UNITS = new Map(
  Object.entries({
    's sec secs second seconds': 1,
    'm min mins minute minutes': MINUTE,
    'h hr hrs hour hours': HOUR,
    'd day days': DAY,
    'w wk wks week weeks': WEEK,
    'fortnight fortnights forthnight forthnights': 2 * WEEK,
    'mo month months': MONTH,
    'y yr yrs year years': YEAR,
  }).flatMap(([names, seconds]) => names.split(' ').map((name) => [name, seconds] as const)),
);

const AMOUNT = String.raw`(\d+(?:\.\d+)?)`;
const PLAIN = new RegExp(`^${AMOUNT}$`);
const TERM = new RegExp(String.raw`${AMOUNT}\s*([a-z]+)\s*`, 'gy');
const designators = (letters: string): string => letters.replace(/./g, (letter) => `(?:${AMOUNT}${letter})?`);
const ISO = new RegExp(`^p(?=.)${designators('ymwd')}(?:t(?=.)${designators('hms')})?$`);
const ISO_UNITS = [YEAR, MONTH, WEEK, DAY, HOUR, MINUTE, 1];
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?$/;

function secondsIn(text: string): number {
  if (text === '' || text.length > 100) return NaN;
  if (PLAIN.test(text)) return Number(text);

  const iso = ISO.exec(text);
  if (iso) return ISO_UNITS.reduce((sum, unit, index) => sum + unit * Number(iso[index + 1] ?? 0), 0);

  const terms = [...text.matchAll(TERM)];
  if (terms.map(([term]) => term).join('') !== text) return NaN;
  return terms.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (UNITS.get(unit) ?? NaN), 0);
}

/** Milliseconds; `Infinity` for no expiry. */
export function parseDuration(input: unknown): number {
  const seconds = typeof input === 'string' ? secondsIn(input.trim().toLowerCase()) : input;
  if (typeof seconds !== 'number' || !(seconds >= 0)) {
    throw new InputError(`${quote(input)} is not a duration. Use seconds, "90s", "3 weeks" or "PT1H".`);
  }
  return seconds === 0 || seconds > 1000 * YEAR ? Infinity : Math.ceil(seconds * 1000);
}

/** Milliseconds since 1970. Only ISO 8601 text is taken: `01/02/2030` means two different days. */
export function parseDate(input: unknown): number {
  let time = NaN;
  if (input instanceof Date) time = input.getTime();
  if (typeof input === 'string') {
    const day = ISO_DATE.exec(input.trim())?.[1];
    // Date.parse rolls 30 February over into March.
    if (day && new Date(day).toJSON()?.startsWith(day)) time = Date.parse(input.trim());
  }
  if (Number.isNaN(time)) {
    throw new InputError(`${quote(input)} is not a date. Use a Date or ISO 8601, as in "2030-01-31T12:00:00Z".`);
  }
  return time;
}
