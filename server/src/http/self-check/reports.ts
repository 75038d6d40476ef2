/** Reports a mismatch to the log, the admin panel and the app's listeners. Reports contain JSON paths, never values. */
import { type Mismatch, MISMATCH_CAUSES, type MismatchCause } from '../../contracts';
import type { RouteCounts } from '../../core/route-statistics';
import { quote } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import type { Verification } from '../../core/verification';

/** This many mismatches in a row, with no database row changed, show that a route's response differs every time. */
const ALWAYS = 3;
const LOG_PAUSE_MS = 60_000;

interface History {
  inARow: number;
  alwaysDiffers: boolean;
  readonly loggedAt: Map<MismatchCause, number>;
}

export interface ReportParts {
  readonly log: Logger;
  readonly statistics: { readonly verification: Verification };
  readonly onMismatch: (mismatch: Omit<Mismatch, 'at'>) => void;
}

export class Reports {
  readonly #histories = new WeakMap<RouteCounts, History>();

  constructor(private readonly parts: ReportParts) {}

  matched(route: RouteCounts): void {
    const history = this.#histories.get(route);
    if (history) history.inARow = 0;
  }

  differed(route: RouteCounts, paths: string[], haveRowsChanged: boolean): void {
    const { log, statistics, onMismatch } = this.parts;
    const history = this.#histories.get(route) ?? { inARow: 0, alwaysDiffers: false, loggedAt: new Map() };
    this.#histories.set(route, history);
    if (history.alwaysDiffers && !haveRowsChanged) {
      statistics.verification.mismatches += 1;
      return;
    }

    history.inARow = haveRowsChanged ? 0 : history.inARow + 1;
    history.alwaysDiffers ||= history.inARow >= ALWAYS;
    const cause = haveRowsChanged ? 'unseen-write' : history.alwaysDiffers ? 'always-differs' : 'outside-input';
    const mismatch = { route: route.name, paths, cause } as const;
    statistics.verification.noteMismatch(mismatch);
    onMismatch(mismatch);

    if (Date.now() - (history.loggedAt.get(cause) ?? -Infinity) < LOG_PAUSE_MS) return;
    history.loggedAt.set(cause, Date.now());
    const { explanation, remedy } = MISMATCH_CAUSES[cause];
    log.warn(
      `A cached answer of ${quote(route.name)} differs from a new one at ${paths.join(', ')}. ${explanation} ${remedy}`,
    );
  }
}
