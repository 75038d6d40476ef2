import { createCacheService } from './cache';
import { createOperationsService } from './operations';
import { createSourcesService } from './sources';
import { createTemplatesService } from './templates';

export const services = {
  cache: createCacheService,
  sources: createSourcesService,
  operations: createOperationsService,
  templates: createTemplatesService,
};
