import type { Core } from '@strapi/strapi';
import { cacheFlag } from 'strapi-plugin-cache-flag';

const routes: Core.RouteInput[] = [
  { method: 'GET', path: '/headline', handler: 'article.headline', config: { auth: false, ...cacheFlag(true) } },
];

export default { routes };
