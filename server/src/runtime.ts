import type { Core } from '@strapi/strapi';

import { type Settings, usesEdge } from './config';
import { Content } from './content';
import { SourceFlags } from './content/sources/source-flags';
import { type BypassReason } from './contracts';
import { MissHandler } from './core/computation/miss-handler';
import { Overlaps } from './core/computation/overlaps';
import { Sharing } from './core/computation/sharing';
import { Fragments } from './core/fragments/fragments';
import { isAll } from './core/invalidation/invalidation';
import { Invalidator } from './core/invalidation/invalidator';
import { Statistics } from './core/statistics';
import type { BuiltInStore } from './core/store/built-in-store';
import { GuardedStore } from './core/store/guarded-store';
import { Suggestions } from './core/suggestions';
import { messageOf } from './core/support/errors';
import type { Logger } from './core/support/logger';
import { EVERYTHING } from './core/tags/tags';
import { OwnConnections } from './database/own';
import type { Edge } from './edge';
import { createEmit } from './events';
import { type Hooks, hooksOf } from './host/hook';
import { onPoolClosed } from './host/knex/facts';
import { currentContextOf } from './host/koa';
import { promisesHook } from './host/node/promises';
import { createLogger } from './host/platform';
import { customOrderHook, hasCustomOrder } from './host/strapi/custom-order';
import { signedUrlsHook } from './host/strapi/signed-urls';
import { type Http, installHttp } from './http';
import { InternalRequests } from './http/internal-requests';
import { currentRequest } from './http/request/current-request';
import { createRequests, partyOf } from './http/request/read-logs';
import { SelfCheck } from './http/self-check';
import { Activity } from './insight/activity';
import { Impacts } from './insight/impacts';
import { Jobs } from './operations/jobs';
import type { Operations } from './operations/operations';
import { LiveSettings } from './settings/live-settings';
import { type CreatedStore, createStore } from './stores';

/** Wires the parts of the plugin together for one Strapi instance. Only Strapi's entry points may import it. */
export class Runtime {
  readonly store: GuardedStore;
  readonly invalidator: Invalidator;
  readonly sourceFlags: SourceFlags;
  readonly content: Content;
  readonly fragments: Fragments;
  readonly hooks: Hooks;
  readonly http: Http;
  /** Set only if purgers, warming on invalidation, deferred mode or static files are configured. */
  readonly edge: Edge | undefined;
  readonly activity: Activity;
  readonly liveSettings: LiveSettings;
  readonly statistics = new Statistics();
  readonly suggestions: Suggestions;
  readonly jobs = new Jobs();
  readonly #internalRequests: InternalRequests;
  readonly #rawStore: BuiltInStore;
  #started = false;
  #windingDown: Promise<void> | undefined;
  #stopping: Promise<void> | undefined;

  /** Call during `register`: Strapi composes its routes before `bootstrap`. */
  static async create(strapi: Core.Strapi, settings: Settings): Promise<Runtime> {
    const edgeClass = usesEdge(settings) ? (await import('./edge/index.js')).Edge : undefined;
    const log = createLogger(strapi);
    const impacts = new Impacts();
    const connections = new OwnConnections(strapi, { hasReplicas: settings.replicaLag > 0 });
    const store = await createStore(settings, {
      strapi,
      connections,
      log,
      onInvalidated: (fragment) => impacts.dropped(fragment),
    });
    return new Runtime(strapi, settings, log, connections, store, impacts, edgeClass);
  }

  private constructor(
    readonly strapi: Core.Strapi,
    readonly settings: Settings,
    readonly log: Logger,
    private readonly connections: OwnConnections,
    { store: rawStore, writers }: CreatedStore,
    impacts: Impacts,
    EdgeClass: typeof Edge | undefined,
  ) {
    const { statistics } = this;
    const hooks = (this.hooks = hooksOf(strapi));
    const store = new GuardedStore(rawStore, log, settings.replicaLag, settings.responses.staleIfError);
    const emit = createEmit(strapi, log);
    const invalidator = new Invalidator(store, emit);
    const sharing = new Sharing(() => {
      const ctx = currentContextOf(strapi);
      return ctx && partyOf(ctx);
    });
    hooks.install(promisesHook, sharing);
    const overlaps = new Overlaps(store, () => (hooks.isOn('sharing') ? sharing : undefined));
    const requests = createRequests(strapi, overlaps, store);
    const sourceFlags = new SourceFlags(strapi, settings.sources);
    const internalRequests = new InternalRequests(strapi, log);
    const parts = {
      strapi,
      hooks,
      settings,
      log,
      connections,
      store,
      invalidator,
      overlaps,
      requests,
      statistics,
      suggestions: (this.suggestions = new Suggestions(log)),
      internalRequests,
    };
    const missHandler = new MissHandler({ ...parts, maxValueSize: settings.maxValueSize });

    invalidator.listen(({ invalidation, stamped }) => {
      if (stamped.length > 0) statistics.invalidations[isAll(invalidation) ? 'all' : 'some'] += 1;
    });

    this.store = store;
    this.#rawStore = rawStore;
    this.invalidator = invalidator;
    this.sourceFlags = sourceFlags;
    this.#internalRequests = internalRequests;
    this.edge = EdgeClass && new EdgeClass({ ...parts, isRefreshing: () => this.jobs.isRunning('refresh') });
    this.content = new Content({
      ...settings,
      ...parts,
      sourceFlags,
      writers,
      hasCustomStore: typeof settings.store === 'function',
      refinesTags: !settings.edge.deferred.enabled,
      isDeferred: settings.edge.deferred.enabled,
    });
    rawStore.onWriterLost = () => this.content.noteLostWriter();
    this.activity = new Activity(strapi, invalidator, impacts);
    this.liveSettings = new LiveSettings({ ...parts, content: this.content });
    this.fragments = new Fragments({
      ...parts,
      missHandler,
      defaultLifetime: settings.defaultDuration,
      release: settings.release ?? '',
      host: {
        caches: () => this.#caches,
        observes: () => settings.observe,
        request: () => currentRequest(strapi),
        inTransaction: () => strapi.db.inTransaction(),
        watchesDatabase: () => this.content.watching,
      },
    });
    this.http = installHttp({
      ...parts,
      missHandler,
      settingsWatch: this.liveSettings,
      selfCheck: new SelfCheck({
        ...parts,
        content: this.content,
        onMismatch: (mismatch) => emit('mismatch', mismatch),
      }),
      downstream: this.edge,
      unavailable: () => this.#unavailable,
    });
  }

  /** Call once the schema is in the database. */
  async start(): Promise<void> {
    onPoolClosed(this.strapi, () => void this.stop());
    await this.content.start();
    const { tables } = this.content;
    this.#rawStore.schema = { id: tables.id, isContent: (name) => tables.isContent(name) };
    await this.store.start();
    await this.hooks.prove(['outbox']);
    await this.edge?.start();
    if (this.settings.release === undefined) {
      // Without a `release`, any start may bring new code that changes responses. If the store is down, the
      // invalidation is resent when it recovers.
      await this.store.invalidate([EVERYTHING]).catch(() => undefined);
      await this.store.noteChange();
      this.edge?.purge([EVERYTHING]);
    }
    await this.liveSettings.start();
    this.#started = true;
  }

  /** Call from the plugin's `bootstrap`, which comes after that of Strapi's own plugins. */
  async bootstrap(): Promise<void> {
    const { strapi, settings, hooks, content } = this;
    if (strapi.plugin('upload')) hooks.install(signedUrlsHook, settings.signedUrlLifetime);
    if (hasCustomOrder(strapi)) hooks.install(customOrderHook, (setting) => content.noteSettingInMemory(setting));
    await hooks.prove(['caching', 'sharing']);
    // Check the hooks again once the server listens, when every plugin and the app have made their changes.
    strapi.server.httpServer.once('listening', () => void this.#proveAgain());
  }

  /** The first half of a shutdown, while the app's pool is still open. */
  windDown(): Promise<void> {
    return (this.#windingDown ??= this.#inTurn([() => this.#finishWrites(), () => this.edge?.windDown()]));
  }

  /** The second half of a shutdown, once the app's pool has closed. The COMMIT of a data import can come this late. */
  stop(): Promise<void> {
    return (this.#stopping ??= this.#inTurn([
      () => this.windDown(),
      () => this.content.stop(),
      () => this.#finishWrites(),
      () => this.edge?.stop(),
      () => this.store.close(),
      () => this.connections.close(),
      () => this.hooks.undo(),
    ]));
  }

  /** Loaded on first use, since most apps never run an operation. */
  async operations(): Promise<Operations> {
    const { Operations } = await import('./operations/operations.js');
    const { strapi, settings, content, jobs, edge } = this;
    return new Operations({
      ...edge?.controls,
      strapi,
      settings,
      content,
      jobs,
      internalRequests: this.#internalRequests,
    });
  }

  async #proveAgain(): Promise<void> {
    await Promise.all([this.http.prepare(), this.hooks.prove(['sql', 'caching'])]);
  }

  async #finishWrites(): Promise<void> {
    await this.invalidator.awaitWrites();
    await this.store.finishSending();
  }

  async #inTurn(steps: readonly (() => unknown)[]): Promise<void> {
    for (const step of steps) {
      try {
        await step();
      } catch (error) {
        this.log.warn(`The shutdown was not clean: ${messageOf(error)}`);
      }
    }
  }

  get #caches(): boolean {
    return this.#started && this.settings.store !== 'none' && this.hooks.isOn('caching');
  }

  get #unavailable(): BypassReason | undefined {
    if (!this.#caches) return this.hooks.isOn('caching') ? 'no-store' : 'hook-failed';
    if (!this.content.watching) return 'database-unwatched';
    return this.store.failure && !this.store.lastReading ? 'store-unavailable' : undefined;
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
