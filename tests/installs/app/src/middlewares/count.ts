import type { Core } from '@strapi/strapi';

let runs = 0;

export default (): Core.MiddlewareHandler => async (ctx, next) => {
  await next();
  runs += 1;
  ctx.set('X-Runs', String(runs));
};
