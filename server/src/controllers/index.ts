import { createAdminController } from './admin';
import { createCacheController } from './cache';
import { createInsightController } from './insight';

export const controllers = {
  admin: createAdminController,
  cache: createCacheController,
  insight: createInsightController,
};
