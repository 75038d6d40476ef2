import { createCacheService } from './cache';
import { createOperationsService } from './operations';
import { createSourcesService } from './sources';

export const services = {
  cache: createCacheService,
  sources: createSourcesService,
  operations: createOperationsService,
};
