/** The values that loggers, rate limiters and tracers read of every request. They must not split the cache. */
import { isRecord } from '../../core/support/guards';
import { ROOT_NAME } from './describe';

const ABOUT_THE_CLIENT =
  /^(?:user-agent|sec-ch-ua.*|forwarded|via|x-(?:original-)?forwarded-for|(?:[a-z-]+-)?(?:real|client|connecting)-ip|cloudfront-viewer-address|x-envoy-external-address)$/;

const TRACE_NAME = /(?:request|req|correlation|trace|span)[-_]?id$/i;
const TRACE_HEADER =
  /^(?:traceparent|tracestate|baggage|sentry-trace|b3|x-b3-.+|x-datadog-.+|newrelic|cf-ray|x-amz-cf-id|x-vercel-id|x-azure-ref|x-cloud-trace-context|x-request-start)$/;

/** These say how to deliver an answer, not which. */
const ABOUT_DELIVERY =
  /^(?:connection|keep-alive|content-length|if-none-match|if-modified-since|cache-control|pragma)$/;

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
const START_NAME = /^(?:start(?:ed)?(?:At|Time)?|began|t0)$/;
const NEAR_NOW_MS = 60_000;

export const isAboutClient = (header: string): boolean => ABOUT_THE_CLIENT.test(header);

export const isTraceHeader = (header: string): boolean => TRACE_HEADER.test(header) || TRACE_NAME.test(header);

export const isIncidental = (header: string): boolean =>
  isAboutClient(header) || isTraceHeader(header) || ABOUT_DELIVERY.test(header);

export const isTraceName = (name: string): boolean => TRACE_NAME.test(name);

export function isLogger(value: unknown): boolean {
  return isRecord(value) && ['info', 'warn', 'error'].every((level) => typeof value[level] === 'function');
}

/** Whether a value in an async store only tells this request from others: its id, or when it began. */
export function isRequestMark(value: unknown, name: string, traceIds: readonly unknown[]): boolean {
  if (typeof value === 'string') {
    const isBareUuid = name === ROOT_NAME && UUID.test(value);
    return TRACE_NAME.test(name) || isBareUuid || (value !== '' && traceIds.includes(value));
  }
  const time = value instanceof Date ? value.getTime() : value;
  if (typeof time !== 'number' && typeof time !== 'bigint') return false;
  const isNow = (clock: number, within: number): boolean => Math.abs(Number(time) - clock) < within;
  const isMonotonicNow =
    isNow(performance.now(), NEAR_NOW_MS) || isNow(Number(process.hrtime.bigint()), NEAR_NOW_MS * 1e6);
  const isFineGrained = typeof time === 'bigint' || !Number.isInteger(time);
  return (
    TRACE_NAME.test(name) ||
    isNow(Date.now(), NEAR_NOW_MS) ||
    (START_NAME.test(name) && isFineGrained && isMonotonicNow)
  );
}
