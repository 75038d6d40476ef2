export { createStrapi, type RequestOptions, type Strapi, type StrapiOptions } from './client.js';
export { StrapiError } from './errors.js';
export { createWebhookHandler, type WebhookOptions } from './webhook.js';
