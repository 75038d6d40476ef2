import { createAdminController } from './admin';
import { createCacheController } from './cache';

export const controllers = { admin: createAdminController, cache: createCacheController };
