import { createWebhookHandler } from 'cache-flag-next';

export const POST = createWebhookHandler({ secret: process.env.WEBHOOK_SECRET });
