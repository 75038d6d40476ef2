const path = require('node:path');

module.exports = ({ env }) => ({
  'cache-flag': {
    // An app that installs the package needs neither `enabled` nor `resolve`.
    enabled: true,
    resolve: path.join(__dirname, '..', '..'),
    config: {
      apiKey: env('CACHE_FLAG_API_KEY'),
      sources: { 'api::homepage.homepage': 'home' },
      responses: { enabled: true },
      graphql: { enabled: true },
      edge: {
        // `npm run start:next` sets these.
        purgers: env('SITE_URL')
          ? [
              {
                type: 'webhook',
                url: `${env('SITE_URL')}/api/revalidate`,
                secret: env('WEBHOOK_SECRET'),
                repeatAfter: '5s',
              },
            ]
          : [],
      },
    },
  },
  graphql: { config: { landingPage: false, depthLimit: 10, maxLimit: 100 } },
});
