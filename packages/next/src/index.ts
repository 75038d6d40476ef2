export { createStrapi, type RequestOptions, type Strapi, type StrapiOptions } from './client.js';
export type { WebhookOptions } from './core/index.js';
export { StrapiError } from './errors.js';
export { createWebhookHandler } from './webhook.js';
