/**
 * A hook is one use of a private API of Strapi, Koa, knex or Node. A hook is installed when a feature needs it, tested
 * against the running app (its "proof"), and undone at shutdown. A feature is off until all of its hooks have passed.
 */
import type { Core } from '@strapi/strapi';

import type { FailedHook } from '../contracts';
import { messageOf } from '../core/support/errors';
import { withTimeout } from '../core/support/timeout';
import { Patches } from './patches';
import { createLogger, describePlatform } from './platform';

const PROOF_LIMIT_MS = 60_000;

/** Each feature that depends on hooks → what happens while the feature is off. */
const EFFECTS = {
  caching: 'nothing is cached',
  sql: 'responses and fragments with `withElements` are not cached, and only writes that run lifecycles invalidate flags',
  responses: 'responses are not cached',
  graphql: 'GraphQL is not cached',
  outbox: 'pending purges cannot be stored',
  shutdown: 'the last writes before a shutdown may not invalidate',
  authentication: "each request is authenticated anew and takes Strapi's full chain, and no CDN may keep an answer",
  users: 'signed-in users are authenticated anew for each request',
  replay: "hits take Strapi's full chain",
  frontLane: 'hits do not take the front lane',
  joinedHead: 'hits on the front lane are slower',
  sharing: 'a result depends on all that was read while it was computed, which keeps fewer answers',
  stockActions: "every controller counts as the app's own, which keeps fewer answers",
  logFormats: 'what a log format reads of a request splits the cache',
};

export type Feature = keyof typeof EFFECTS;

export interface Host {
  readonly strapi: Core.Strapi;
  /** Changes made through `patches` are undone at shutdown, or at once if the hook's `install` throws. */
  readonly patches: Patches;
}

interface Provable {
  /** Throws unless the hook works. Absent only for a hook that cannot be tested at boot. */
  prove?(): unknown;
}

export interface Hook<Args extends unknown[], Api> {
  readonly name: string;
  readonly feature: Feature;
  install(host: Host, ...args: Args): Api;
}

export const defineHook = <Args extends unknown[], Api extends Provable>(hook: Hook<Args, Api>): Hook<Args, Api> =>
  hook;

/** For proofs. `fault` says what is wrong if the condition is false. */
export function verify(condition: unknown, fault: string): asserts condition {
  if (!condition) throw new Error(fault);
}

interface Installed {
  readonly feature: Feature;
  readonly patches: Patches;
  api?: Provable;
  isProved: boolean;
  failure?: string;
}

export class Hooks {
  readonly #installed = new Map<string, Installed>();
  #off = new Set<Feature>();

  constructor(private readonly strapi: Core.Strapi) {}

  /** Installs the hook on the first call only. Returns its API, or `undefined` if the install failed. Never throws. */
  install<Args extends unknown[], Api extends Provable>(hook: Hook<Args, Api>, ...args: Args): Api | undefined {
    const known = this.#installed.get(hook.name);
    if (known) return known.api as Api | undefined;

    const installed: Installed = { feature: hook.feature, patches: new Patches(), isProved: false };
    this.#installed.set(hook.name, installed);
    this.#off.add(hook.feature);
    try {
      return (installed.api = hook.install({ strapi: this.strapi, patches: installed.patches }, ...args));
    } catch (error) {
      installed.patches.undo();
      this.#fail(hook.name, installed, error);
      return undefined;
    }
  }

  /** Runs the proofs of these features' hooks, or of all hooks, even if they have passed before. Never rejects. */
  async prove(features?: readonly Feature[]): Promise<void> {
    for (const [name, installed] of this.#installed) {
      const { api, feature } = installed;
      if (!api || features?.includes(feature) === false) continue;
      try {
        await withTimeout(PROOF_LIMIT_MS, Promise.resolve(api.prove?.()));
        Object.assign(installed, { isProved: true, failure: undefined });
      } catch (error) {
        this.#fail(name, installed, error);
      }
    }
    this.#off = new Set([...this.#installed.values()].flatMap(({ isProved, feature }) => (isProved ? [] : feature)));
  }

  isOn(feature: Feature): boolean {
    return !this.#off.has(feature);
  }

  get failures(): FailedHook[] {
    return [...this.#installed].flatMap(([name, { failure, feature }]) =>
      failure === undefined ? [] : { name, cause: failure, effect: EFFECTS[feature] },
    );
  }

  undo(): void {
    for (const { patches } of [...this.#installed.values()].reverse()) patches.undo();
  }

  #fail(name: string, installed: Installed, error: unknown): void {
    const isNews = installed.failure === undefined;
    Object.assign(installed, { isProved: false, failure: messageOf(error) });
    if (!isNews) return;
    const log = createLogger(this.strapi);
    log.error(
      `A hook does not work on ${describePlatform(this.strapi)}: ${name} (${messageOf(error)}). So ${EFFECTS[installed.feature]}.`,
    );
  }
}

const hooksByApp = new WeakMap<Core.Strapi, Hooks>();

/** The first hooks go in while plugins load, before the plugin has any other state. */
export function hooksOf(strapi: Core.Strapi): Hooks {
  const hooks = hooksByApp.get(strapi) ?? new Hooks(strapi);
  hooksByApp.set(strapi, hooks);
  return hooks;
}
