import { createAdminController } from './admin';
import { createCacheController } from './cache';
import { createInsightController } from './insight';
import { createSettingsController } from './settings';

export const controllers = {
  admin: createAdminController,
  cache: createCacheController,
  insight: createInsightController,
  settings: createSettingsController,
};
