/**
 * The self-check catches changes that the plugin cannot see, such as another program's writes. It compares a cached
 * response with the one that a real request has just computed, and invalidates what turns out to be stale. Only real
 * requests are checked, so no credentials are kept. It samples, so it warns of staleness but does not prevent it.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as pause } from 'node:timers/promises';

import type { Settings } from '../../config';
import type { SelectEvidence } from '../../core/computation/evidence';
import type { Invalidator } from '../../core/invalidation/invalidator';
import type { RouteCounts } from '../../core/route-statistics';
import type { GuardedStore } from '../../core/store/guarded-store';
import type { Fragment } from '../../core/store/store';
import { messageOf } from '../../core/support/errors';
import { ownTag } from '../../core/tags/tags';
import type { Answer, StoredResponse } from '../cache/stored-response';
import { type Difference, differencesBetween, pathsOf } from './differences';
import { type ReportParts, Reports } from './reports';
import { Schedule } from './schedule';
import { verdictOn } from './verdict';

const OTHER_STATUS: Difference[] = [{ kind: 'values', path: '(status)' }];
/** How long another process may take from its commit to recording the invalidation, before a difference counts. */
const STAMP_DELAY_MS = 500;

interface Parts extends ReportParts {
  readonly settings: Settings;
  readonly store: GuardedStore;
  readonly invalidator: Pick<Invalidator, 'invalidate' | 'hasOpenBatch' | 'awaitWrites'>;
  readonly content: { invalidateTables(names: readonly string[]): Promise<void> };
}

export interface Comparison {
  readonly route: RouteCounts;
  readonly key: string;
  readonly cached: Answer;
  /**
   * The response that the handler has just made. A failure, or a response that may not be stored, is not comparable.
   */
  readonly answer: StoredResponse | 'other-status' | 'not-comparable';
  readonly selects: readonly SelectEvidence[];
}

export class SelfCheck {
  readonly schedule: Schedule;
  readonly #reports: Reports;
  /** Runs a check outside the request's async context, so that the check's queries do not count as the request's. */
  readonly #detached = AsyncLocalStorage.snapshot();

  constructor(private readonly parts: Parts) {
    this.schedule = new Schedule(parts.settings);
    this.#reports = new Reports(parts);
  }

  /** Never rejects. */
  compare(comparison: Comparison): Promise<void> {
    return this.#detached(() => this.#compare(comparison)).catch((error: unknown) =>
      this.parts.log.warn(`The self-check could not invalidate a stale answer: ${messageOf(error)}`),
    );
  }

  async #compare({ route, key, cached, answer, selects }: Comparison): Promise<void> {
    const { settings, statistics, invalidator, content } = this.parts;
    const invalidateFragment = (): Promise<void> => invalidator.invalidate({ flags: [], tags: [ownTag(key)] });
    if (answer === 'not-comparable') return invalidateFragment();

    const differences = answer === 'other-status' ? OTHER_STATUS : differencesBetween(cached.response, answer);
    statistics.verification.noteCheck();
    if (differences.length === 0) return this.#reports.matched(route);

    const verdict = verdictOn(differences, cached.response.selects ?? [], selects);
    if (verdict.kind === 'ignored-field' || !(await this.#wouldStillHit(cached.fragment))) return;
    const tables = verdict.kind === 'mismatch' ? verdict.tables : [];
    if (verdict.kind === 'mismatch') this.#reports.differed(route, pathsOf(differences), tables.length > 0);

    // In observe mode the new response replaces the cached one, which was never served, so no other cache has a copy.
    if (settings.observe && answer !== 'other-status') return;
    // A tie may hide a change of order by another program, so the cached response is invalidated for a tie too.
    await invalidateFragment();
    if (tables.length > 0 && !settings.observe) await content.invalidateTables(tables);
  }

  /** False if the clock, or a write that the plugin knows of, explains the difference. */
  async #wouldStillHit({ since, tags, expiresAt }: Fragment): Promise<boolean> {
    const { store, settings, invalidator } = this.parts;
    if (invalidator.hasOpenBatch || settings.edge.deferred.enabled || Date.now() >= expiresAt) return false;
    // A write is visible in the database a moment before its invalidation is recorded.
    await invalidator.awaitWrites();
    if (!(await store.catchUp()) && (await store.holds(since, tags)))
      await pause(STAMP_DELAY_MS).then(() => store.catchUp());
    return (await store.holds(since, tags)) === true;
  }
}
