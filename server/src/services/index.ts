import { createCacheService } from './cache';
import { createSourcesService } from './sources';

export const services = { cache: createCacheService, sources: createSourcesService };
