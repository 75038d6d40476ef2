/** Caching helpers for any front end. They import no framework, and need only standard web APIs. */
export { ANY_CHANGE, type Caching, cachingOf, type CachingOptions, TAGS_ON_A_PAGE } from './caching.js';
export { createPurgeHandler, type Purge, verifyWebhook, WebhookError, type WebhookOptions } from './webhook.js';
