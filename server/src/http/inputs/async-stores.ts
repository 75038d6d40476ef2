/** Tells a request's listener when the app's code enters or reads an `AsyncLocalStorage`, by wrapping that class. */
import { AsyncLocalStorage } from 'node:async_hooks';

import type { Core } from '@strapi/strapi';

import { currentContext } from '../../core/computation/context';
import { currentContextOf } from '../current-request';
import { findExchange } from '../exchange';
import type { AsyncStore, ReadListener, RequestTaps } from './request-taps';

type Method = (this: AsyncStore, ...args: unknown[]) => unknown;

/** Strapi's and the plugin's own. */
const stockStores = new WeakSet<AsyncStore>();
const followedApps = new WeakSet<Core.Strapi>();
let currentTaps: (() => RequestTaps | undefined) | undefined;
let isLearningStock = false;

function report(method: string, event: keyof Pick<ReadListener, 'enteringAsyncStore' | 'readAsyncStore'>): void {
  const { prototype } = AsyncLocalStorage;
  const original = Reflect.get(prototype, method) as Method;
  Reflect.set(prototype, method, function (this: AsyncStore, ...args: unknown[]) {
    if (isLearningStock) stockStores.add(this);
    if (!stockStores.has(this)) {
      const taps = currentTaps?.();
      const listener = taps?.listener;
      if (listener) taps.quietly(() => listener[event]?.(this));
    }
    return original.apply(this, args);
  });
}

/** What a log format reads of the request goes into the log, not into the answer. */
function ignoreLogging({ log }: Core.Strapi): void {
  const write = log.write.bind(log) as (...args: unknown[]) => boolean;
  log.write = (...args: unknown[]) => currentTaps?.()?.quietly(() => write(...args)) ?? write(...args);
}

/** Only needed once the app's code runs ahead of a handler, so a stock app never pays for it. */
export function followAsyncStores(strapi: Core.Strapi): void {
  if (followedApps.has(strapi)) return;
  followedApps.add(strapi);
  if (!currentTaps) {
    report('run', 'enteringAsyncStore');
    report('enterWith', 'enteringAsyncStore');
    report('getStore', 'readAsyncStore');
  }

  isLearningStock = true;
  currentContextOf(strapi);
  strapi.db.inTransaction();
  currentContext();
  isLearningStock = false;

  currentTaps = () => {
    const ctx = currentContextOf(strapi);
    return ctx && findExchange(ctx)?.taps;
  };
  ignoreLogging(strapi);
}
