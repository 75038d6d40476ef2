/** The default lists of headers and request state that are left out of a response's cache key. */

const list = (names: string): string[] => names.trim().split(/\s+/);

/** The headers in which proxies and CDNs pass on the caller's IP address. */
export const ADDRESS_HEADERS: readonly string[] = list(`
  forwarded x-forwarded-for x-original-forwarded-for x-real-ip x-client-ip x-cluster-client-ip true-client-ip
  cf-connecting-ip do-connecting-ip fastly-client-ip fly-client-ip cloudfront-viewer-address x-envoy-external-address
`);
const CLIENT_HEADERS = list('user-agent sec-ch-ua sec-ch-ua-mobile sec-ch-ua-platform via');
const TRACE_HEADERS = list(`
  x-request-id request-id x-correlation-id x-trace-id x-request-start traceparent tracestate baggage sentry-trace
  b3 x-b3-traceid x-b3-spanid x-b3-parentspanid x-b3-sampled x-b3-flags newrelic x-datadog-trace-id x-datadog-parent-id
  x-datadog-sampling-priority x-datadog-origin x-datadog-tags x-amzn-trace-id x-amz-cf-id x-cloud-trace-context
  x-azure-ref x-vercel-id cf-ray
`);
/** These headers affect how a response is delivered, and not its content. */
const DELIVERY_HEADERS = list(
  'connection keep-alive content-length if-none-match if-modified-since cache-control pragma',
);

/** Spread one of these into your own list to add to it. */
export const defaults: { readonly ignoreHeaders: readonly string[]; readonly ignoreState: readonly string[] } = {
  ignoreHeaders: [...ADDRESS_HEADERS, ...CLIENT_HEADERS, ...TRACE_HEADERS, ...DELIVERY_HEADERS],
  ignoreState: ['requestId', 'correlationId', 'traceId', 'log', 'logger'],
};
