import path from 'node:path';

import type { Core } from '@strapi/strapi';

import type { Settings } from '../../config';
import type { GuardedStore } from '../../core/store/guarded-store';
import type { Logger } from '../../core/support/logger';
import type { Warmer } from '../warming/warmer';
import { createDeployer } from './deployers';
import { Deployments } from './deployments';
import { Mirror } from './mirror';
import { StaticFiles } from './static-files';

interface Parts {
  readonly strapi: Core.Strapi;
  readonly settings: Settings['edge'];
  readonly store: GuardedStore;
  readonly warmer: Warmer;
  readonly log: Logger;
  readonly stopped: AbortSignal;
}

/** Each member is set only if its feature is configured. */
export interface StaticSite {
  readonly files?: StaticFiles;
  readonly mirror?: Mirror;
  readonly deployments?: Deployments;
}

export function createStaticSite(parts: Parts): StaticSite {
  const { strapi, settings, store, log } = parts;
  const { folder: configured, maxFiles } = settings.staticFiles;
  if (!configured) return {};

  const folder = path.resolve(strapi.dirs.app.root, configured);
  // Otherwise `strapi develop` would restart whenever a static file is written.
  const ignored = strapi.config.get<unknown[]>('admin.watchIgnoreFiles', []);
  strapi.config.set('admin.watchIgnoreFiles', [...ignored, folder, `${folder}/**`]);

  const deployers = settings.deployers.map(createDeployer);
  const isDeployed = deployers.length > 0;
  const files = new StaticFiles(folder, maxFiles, store, log, (url) => mirror.noteLost(url));
  const mirror: Mirror = new Mirror({ ...parts, files, maxFiles, isDeployed });
  return {
    files,
    mirror,
    deployments: isDeployed ? new Deployments({ ...parts, deployers, files, mirror }) : undefined,
  };
}
