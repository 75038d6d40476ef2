/** Finds the bindings of a select that the app probably took from the clock, and will bind differently next time. */

const MINUTE_MS = 60_000;
const QUARTER_MS = 15 * MINUTE_MS;
export const DAY_MS = 24 * 60 * MINUTE_MS;
/** Apps often round the current time down to one of these steps, so that their queries repeat. */
const ROUNDING_STEPS = [5, 10, 15, 30, 60].map((minutes) => minutes * MINUTE_MS);
/** A date or a midnight within this many days of today may have been computed from today's date. */
const NEAR_DAYS = 31;
/** A middleware may read the clock a little before the computation starts. */
const HEAD_START_MS = 250;

const DAY = /^\d{4}-\d\d-\d\d$/;
const TIME = /^(\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?$/;
const TIMESTAMP = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:?\d\d)?$/;
/** Seconds or milliseconds since 1970, for any date of this century or the next. */
const EPOCH = /^(?:\d{10}|\d{13})(?:\.\d+)?$/;
const CLOCK_WORD = /^\s*(now|today|tomorrow|yesterday)\s*$/i;
const LONGEST_TEXT = 40;

export type Zone = 'local' | 'utc';
const ZONES: readonly Zone[] = ['local', 'utc'];

/** A binding or a column's value as a number. `ms` counts from 1970, or from midnight for a `time`. */
export interface Moment {
  readonly type: 'timestamp' | 'day' | 'time';
  readonly ms: number;
}

type Movement =
  /** The value advances with the clock, and was read from the clock no earlier than `takenAt`. */
  | { readonly kind: 'running'; readonly takenAt: number }
  /** Today's date in these zones. */
  | { readonly kind: 'today'; readonly zones: readonly Zone[] }
  /** The value stays the same until `changesAt`. What it becomes then is not known. */
  | { readonly kind: 'stepping'; readonly changesAt: number }
  /** A word such as `now`, which the database reads as the time unless it is compared with text. */
  | { readonly kind: 'word'; readonly isNow: boolean; readonly takenAt: number };

export type ClockValue = Movement & { readonly binding: number };

const modulo = (value: number, by: number): number => ((value % by) + by) % by;

/** `undefined` for a value that is no date or time. Text without a zone is read in `zone`. */
export function momentOf(value: unknown, zone: Zone = 'local'): Moment | undefined {
  if (value instanceof Date) return { type: 'timestamp', ms: value.getTime() };
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') return undefined;

  const text = String(value);
  if (text.length < 5 || text.length > LONGEST_TEXT) return undefined;
  if (EPOCH.test(text)) return { type: 'timestamp', ms: Number(text) * (Number(text) < 1e10 ? 1000 : 1) };
  if (DAY.test(text)) return { type: 'day', ms: Date.parse(text) };

  const [time, hours, minutes, seconds = 0] = TIME.exec(text) ?? [];
  if (time) return { type: 'time', ms: 1000 * (3600 * Number(hours) + 60 * Number(minutes) + Number(seconds)) };

  const [timestamp, offset] = TIMESTAMP.exec(text) ?? [];
  if (!timestamp) return undefined;
  return { type: 'timestamp', ms: Date.parse(text.replace(' ', 'T') + (!offset && zone === 'utc' ? 'Z' : '')) };
}

/** The date on which `time` falls, as the `ms` of a `day`. */
function dayOf(time: number, zone: Zone): number {
  const shifted = zone === 'utc' ? time : time - new Date(time).getTimezoneOffset() * MINUTE_MS;
  return shifted - modulo(shifted, DAY_MS);
}

/** The instant at which a date, given as the `ms` of a `day`, begins in `zone`. */
export function startOf(day: number, zone: Zone): number {
  const date = new Date(day);
  return zone === 'utc' ? day : new Date(date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()).getTime();
}

export function nextMidnight(now: number, zones: readonly Zone[] = ZONES): number {
  return Math.min(...zones.map((zone) => startOf(dayOf(now, zone) + DAY_MS, zone)));
}

function ofDay(day: number, startedAt: number): Movement[] {
  const zones = ZONES.filter((zone) => dayOf(startedAt, zone) === day);
  if (zones.length > 0) return [{ kind: 'today', zones }];
  const days = Math.abs(day - dayOf(startedAt, 'utc')) / DAY_MS;
  if (days > 1) return days > NEAR_DAYS ? [] : [{ kind: 'stepping', changesAt: nextMidnight(startedAt) }];
  // The date may be today's in another time zone. Every zone's midnight falls on a quarter of an hour.
  return [{ kind: 'stepping', changesAt: startedAt - modulo(startedAt, QUARTER_MS) + QUARTER_MS }];
}

function ofTime(time: number, startedAt: number, now: number): Movement[] {
  for (const zone of ZONES) {
    const lag = modulo(now - startOf(dayOf(now, zone), zone) - time, DAY_MS);
    if (lag <= now - startedAt + MINUTE_MS) return [{ kind: 'running', takenAt: now - lag }];
  }
  // The value may be the current time in another zone, to the second. Zones differ by whole quarters of an hour.
  const lag = modulo(now - time, QUARTER_MS);
  return lag <= now - startedAt + 1000 + HEAD_START_MS ? [{ kind: 'running', takenAt: now - lag }] : [];
}

function ofTimestamp(time: number, startedAt: number, now: number): Movement[] {
  const movements: Movement[] = [];
  for (const zone of ZONES) {
    // An end of day such as 23:59:59 counts as midnight, so allow up to a second before the next day starts.
    const isMidnight = time + 1000 - startOf(dayOf(time + 1000, zone), zone) <= 1000;
    if (isMidnight && Math.abs(time - startedAt) <= NEAR_DAYS * DAY_MS)
      movements.push({ kind: 'stepping', changesAt: nextMidnight(startedAt, [zone]) });
  }

  // Zones differ by whole quarters of an hour, so a time rounded to a local hour is only a multiple of 15 minutes.
  const isFloored = (step: number): boolean => time % Math.min(step, QUARTER_MS) === 0;
  const step = ROUNDING_STEPS.find((ms) => isFloored(ms) && time <= now && startedAt < time + ms);
  if (step && startedAt - time > MINUTE_MS) movements.push({ kind: 'stepping', changesAt: time + step });

  // The current time minus whole minutes, as in "the last seven days", keeps the seconds of the clock reading.
  const lag = modulo(now - time, MINUTE_MS);
  if (time >= startedAt - MINUTE_MS && time <= now) movements.push({ kind: 'running', takenAt: time });
  else if (time > now && time <= now + MINUTE_MS) movements.push({ kind: 'running', takenAt: time - MINUTE_MS });
  else if (lag <= now - startedAt + HEAD_START_MS) movements.push({ kind: 'running', takenAt: now - lag });
  return movements;
}

function movementsOf(value: unknown, startedAt: number, now: number): Movement[] {
  const word = typeof value === 'string' && value.length <= LONGEST_TEXT ? CLOCK_WORD.exec(value)?.[1] : undefined;
  if (word) return [{ kind: 'word', isNow: word.toLowerCase() === 'now', takenAt: startedAt }];

  const moment = momentOf(value);
  if (!moment || Number.isNaN(moment.ms)) return [];
  if (moment.type === 'day') return ofDay(moment.ms, startedAt);
  if (moment.type === 'time') return ofTime(moment.ms, startedAt, now);
  // A large id looks like a Unix time, so ignore numbers that are more than a year from the current time.
  if (!(value instanceof Date) && EPOCH.test(String(value)) && Math.abs(moment.ms - now) > 366 * DAY_MS) return [];

  const readings = new Set([moment.ms, momentOf(value, 'utc')?.ms ?? moment.ms]);
  return [...readings].flatMap((time) => ofTimestamp(time, startedAt, now));
}

/** This is a heuristic. Mistaking a constant for a clock reading costs cache hits, but never serves stale data. */
export function clockValuesIn(bindings: readonly unknown[], startedAt: number, now: number): ClockValue[] {
  return bindings.flatMap((value, binding) =>
    movementsOf(value, startedAt, now).map((movement) => ({ ...movement, binding })),
  );
}
