/** Which hooks the response cache installs, and when. None of them acts on a request while responses are not cached. */
import { AsyncLocalStorage } from 'node:async_hooks';

import type { Core } from '@strapi/strapi';

import { cachesResponses, mayCacheResponses, type Settings } from '../config';
import { type Feature, type Hooks, hooksOf } from '../host/hook';
import type { Context } from '../host/koa';
import { asyncStoresHook } from '../host/node/async-stores';
import { cloningHook } from '../host/node/cloning';
import { connectionsHook } from '../host/node/connections';
import { type FrontListener, listenerHook } from '../host/node/listener';
import { requestBodyHook } from '../host/node/request-body';
import { responseHeadHook } from '../host/node/response-head';
import { requestTapsHook } from '../host/request';
import { koaStateHook } from '../host/request/koa-state';
import { authHook, type AuthMethods } from '../host/strapi/auth';
import { loggerHook } from '../host/strapi/logger';
import { registrationsHook } from '../host/strapi/registrations';
import { routerLayersHook } from '../host/strapi/router-layers';
import { routerShortcutsHook } from '../host/strapi/router-shortcuts';
import { routesHook } from '../host/strapi/routes';
import { routingHook } from '../host/strapi/routing';
import { stockActionsHook } from '../host/strapi/stock-actions';
import { stockJwtHook } from '../host/strapi/stock-jwt';

const FEATURES: Feature[] = [
  'responses',
  'graphql',
  'authentication',
  'users',
  'replay',
  'frontLane',
  'joinedHead',
  'stockActions',
  'logFormats',
];

/**
 * Installs the hooks that must precede every plugin's `register`. Call while plugins load. Later calls return the same
 * hooks.
 */
export function installEarlyHooks(strapi: Core.Strapi, settings: Settings) {
  if (!mayCacheResponses(settings)) return {};
  const hooks = hooksOf(strapi);
  if (cachesResponses(settings)) hooks.install(cloningHook);
  const cachesUsers = settings.responses.users || settings.graphql.users;
  const hasUsers = 'users-permissions' in strapi.config.get<object>('enabledPlugins', {});
  const registrations = hooks.install(registrationsHook);
  return {
    registrations,
    routes: hooks.install(routesHook),
    connections: hooks.install(connectionsHook),
    layers: registrations && hooks.install(routerLayersHook, registrations),
    jwt: cachesUsers && hasUsers ? hooks.install(stockJwtHook) : undefined,
  };
}

interface Uses {
  readonly standInForAuth: (stock: AuthMethods) => AuthMethods;
  readonly onServer: FrontListener;
  readonly remembersMatches: (request: Pick<Context, 'method' | 'path'>) => boolean;
}

export class HttpHooks {
  readonly early: ReturnType<typeof installEarlyHooks>;
  readonly #hooks: Hooks;
  #atStart = AsyncLocalStorage.snapshot();
  #late: ReturnType<HttpHooks['install']> | undefined;
  #proving: Promise<void> | undefined;

  constructor(
    strapi: Core.Strapi,
    private readonly settings: Settings,
    private readonly uses: Uses,
  ) {
    this.#hooks = hooksOf(strapi);
    this.early = installEarlyHooks(strapi, settings);
  }

  /** Call as the server is mounted. */
  noteStart(): void {
    this.#atStart = AsyncLocalStorage.snapshot();
    this.early.registrations?.noteMounted();
  }

  /**
   * Call once response caching is on. The first call installs the remaining hooks. Returns `undefined` once all proofs
   * have run.
   */
  prepare(): Promise<void> | undefined {
    if (this.#late) return this.#proving;
    this.#late = this.install();
    this.#proving = this.#atStart(() => this.#hooks.prove(FEATURES)).finally(() => (this.#proving = undefined));
    return this.#proving;
  }

  /** Whether the app has left Strapi's auth service unwrapped. False if that is not known. */
  get isAuthStock(): boolean {
    return this.#hooks.isOn('authentication') && this.#late?.auth?.isWrapped() === false;
  }

  get isJwtStock(): boolean {
    return this.#hooks.isOn('users') && this.early.jwt?.isStock() === true;
  }

  get isListenerAlone(): boolean {
    return this.#late?.listener?.isAlone() ?? true;
  }

  isStockAction(uid: string, action: string): boolean {
    return this.#hooks.isOn('stockActions') && this.#late?.stockActions?.isStock(uid, action) === true;
  }

  private install() {
    const hooks = this.#hooks;
    const { registrations, layers, connections } = this.early;
    const { standInForAuth, onServer, remembersMatches } = this.uses;
    for (const hook of [cloningHook, koaStateHook, requestTapsHook, loggerHook]) hooks.install(hook);
    connections?.watchFirstRequests();
    hooks.install(asyncStoresHook, this.#atStart);
    if (layers && this.settings.responses.frontLane) {
      for (const hook of [routingHook, requestBodyHook, responseHeadHook]) hooks.install(hook);
      hooks.install(routerShortcutsHook, layers, (path, method) => remembersMatches({ method, path }));
    }
    return {
      auth: registrations && hooks.install(authHook, registrations, standInForAuth),
      listener: hooks.install(listenerHook, registrations?.stockListener, onServer),
      stockActions: hooks.install(stockActionsHook),
    };
  }
}
