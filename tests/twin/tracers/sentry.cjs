// The real Sentry SDK, with a transport that sends nothing.
const Sentry = require('@sentry/node');

Sentry.init({
  dsn: 'http://key@127.0.0.1:1/1',
  tracesSampleRate: 1,
  transport: () => ({ send: async () => ({}), flush: async () => true }),
});

globalThis.inSpan = (block) => Sentry.startSpan({ name: 'own' }, block);
