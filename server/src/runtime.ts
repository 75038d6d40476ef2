import type { Core } from '@strapi/strapi';

import type { Settings } from './config';
import { Content } from './content';
import { SourceFlags } from './content/sources/source-flags';
import { PLUGIN_ID } from './contracts';
import { MissHandler } from './core/computation/miss-handler';
import { Fragments } from './core/fragments/fragments';
import { Invalidator } from './core/invalidation/invalidator';
import { Statistics } from './core/statistics';
import { GuardedStore } from './core/store/guarded-store';
import type { Store } from './core/store/store';
import type { Logger } from './core/support/logger';
import { EVERYTHING } from './core/tags/tags';
import type { Edge } from './edge';
import { createEmit } from './events';
import { currentRequest } from './http/current-request';
import { InternalRequests } from './http/internal-requests';
import { Activity } from './insight/activity';
import { Jobs } from './operations/jobs';

function createLogger({ log }: Core.Strapi): Logger {
  const at = (level: keyof Logger) => (message: string) => void log[level](`[${PLUGIN_ID}] ${message}`);
  return { info: at('info'), warn: at('warn'), error: at('error') };
}

/** The parts of the plugin for one Strapi instance. */
export class Runtime {
  readonly log: Logger;
  readonly store: GuardedStore;
  readonly missHandler: MissHandler;
  readonly invalidator: Invalidator;
  readonly sourceFlags: SourceFlags;
  readonly content: Content;
  readonly fragments: Fragments;
  readonly internalRequests: InternalRequests;
  readonly statistics = new Statistics();
  readonly activity: Activity;
  readonly jobs = new Jobs();
  /** Only where some of it is configured. */
  edge: Edge | undefined;
  /** Only where responses are cached and the lane is not switched off. */
  frontLane: { readonly blocker: string | undefined } | undefined;
  #started = false;

  constructor(
    readonly strapi: Core.Strapi,
    readonly settings: Settings,
    store: Store,
  ) {
    const log = (this.log = createLogger(strapi));
    this.store = new GuardedStore(store, log);
    this.missHandler = new MissHandler(this.store, settings.maxValueSize);
    this.invalidator = new Invalidator(this.store, createEmit(strapi, log));
    this.sourceFlags = new SourceFlags(strapi, settings.sources);
    this.content = new Content({
      ...settings,
      strapi,
      log,
      invalidator: this.invalidator,
      sourceFlags: this.sourceFlags,
      isDeferred: settings.edge.deferred.enabled,
    });
    this.internalRequests = new InternalRequests(strapi, log);
    this.activity = new Activity(strapi, this.invalidator);
    this.fragments = new Fragments({
      statistics: this.statistics,
      missHandler: this.missHandler,
      log,
      defaultLifetime: settings.defaultDuration,
      release: settings.release ?? '',
      host: {
        caches: () => this.caches,
        request: () => currentRequest(strapi),
        inTransaction: () => strapi.db.inTransaction(),
        watchesDatabase: () => this.content.watching,
      },
    });
  }

  get caches(): boolean {
    return this.#started && this.settings.store !== 'none';
  }

  async start(): Promise<void> {
    await this.content.start();
    await this.edge?.start();
    if (this.settings.release === undefined) {
      // New code can change answers. If the store is down, this stays owed.
      await this.store.invalidate([EVERYTHING]).catch(() => undefined);
      this.edge?.purge([EVERYTHING]);
    }
    this.#started = true;
  }
}

const runtimes = new WeakMap<Core.Strapi, Runtime>();

export function setRuntime(runtime: Runtime): void {
  runtimes.set(runtime.strapi, runtime);
}

export function findRuntime(strapi: Core.Strapi): Runtime | undefined {
  return runtimes.get(strapi);
}

export function runtimeOf(strapi: Core.Strapi): Runtime {
  const runtime = findRuntime(strapi);
  if (!runtime) throw new Error('Cache Flag is not registered yet. Use its services from `bootstrap` or later.');
  return runtime;
}
