import { createStrapi } from 'cache-flag-next';

export const strapi = createStrapi({ url: process.env.STRAPI_URL, token: process.env.STRAPI_TOKEN });
