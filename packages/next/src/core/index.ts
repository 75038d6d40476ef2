/** For any front end. Nothing here imports a framework, or needs more than the web's standard APIs. */
export { ANY_CHANGE, type Caching, cachingOf, TAGS_ON_A_PAGE } from './caching.js';
export { createPurgeHandler, type Purge, verifyWebhook, WebhookError, type WebhookOptions } from './webhook.js';
