import type { CacheFlagConfig } from 'strapi-plugin-cache-flag';

export default () => ({
  'cache-flag': {
    config: {
      responses: { enabled: true },
      graphql: { enabled: true },
      sources: { 'api::article.article': 'news' },
      // A self-check turns a hit into a miss, at a moment that a test cannot know.
      verify: false,
    } satisfies CacheFlagConfig,
  },
});
