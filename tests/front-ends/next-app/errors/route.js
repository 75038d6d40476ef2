import { createStrapi, createWebhookHandler } from 'cache-flag-next';

import { strapi } from '../../lib/strapi';

const url = process.env.STRAPI_URL;
const MISTAKES = {
  url: () => createStrapi({ url: undefined }),
  token: () => createStrapi({ url, token: 'hunter2\nx' }),
  fetchesPerPage: () => createStrapi({ url, fetchesPerPage: 0 }),
  path: () => strapi.get('api/tags'),
  secret: (request) => createWebhookHandler({ secret: undefined })(request),
  rest: () => strapi.get('/api/tags?sort=nothing'),
  graphql: () => strapi.graphql('{ nothing }'),
};

export async function POST(request) {
  try {
    await MISTAKES[request.nextUrl.searchParams.get('mistake')](request);
    return new Response('No error');
  } catch (error) {
    return new Response(error.message);
  }
}
