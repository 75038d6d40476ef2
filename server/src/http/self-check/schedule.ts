/** Says which hit of a route is computed anew for the self-check. It has no timer, so an idle server does nothing. */
import type { Settings } from '../../config';
import type { RouteCounts } from '../../core/route-statistics';

/**
 * After a check, all routes pause their checks for this many times its duration, so checks take about 0.5% of the time.
 */
const PAUSE_FACTOR = 200;
/** An interval below this is taken for trying the self-check out, and gets no pause after a check. */
const TRIAL_MS = 60_000;
/**
 * An outside API or randomness in a custom route shows at once, so such a route is first checked this soon after its
 * first hit.
 */
const FIRST_CHECK_MS = 2000;

export class Schedule {
  #pausedUntil = 0;

  constructor(private readonly settings: Pick<Settings, 'verify' | 'edge'>) {}

  /**
   * Call for each hit. Returns whether to recompute this hit. The oldest cached response requested since the route's
   * last check goes first, so that all get a turn.
   */
  takesTurn(route: RouteCounts, computedAt: number, now: number): boolean {
    const { verify, edge } = this.settings;
    if (!verify || edge.deferred.enabled) return false;
    const { turn } = route;
    if (computedAt < turn.oldest) turn.oldest = computedAt;
    if (turn.checkedAt === 0 && route.isCustom && computedAt !== Infinity) {
      turn.firstHitAt = Math.min(turn.firstHitAt, now);
      if (now - turn.firstHitAt >= FIRST_CHECK_MS) return true;
    }

    const overdue = now - turn.checkedAt - verify.interval;
    if (overdue < 0 || now - computedAt < verify.interval || now < this.#pausedUntil) return false;
    return computedAt === turn.oldest || overdue >= verify.interval / 2;
  }

  /** Call as a check starts, and call the returned function once the check is over. */
  begin({ turn }: RouteCounts): () => void {
    const { verify } = this.settings;
    const beganAt = Date.now();
    turn.checkedAt = beganAt;
    turn.oldest = Infinity;
    if (!verify || verify.interval < TRIAL_MS) return () => undefined;

    this.#pausedUntil = beganAt + verify.interval;
    return () => {
      const now = Date.now();
      this.#pausedUntil = now + Math.min(verify.interval, PAUSE_FACTOR * Math.max(1, now - beganAt));
    };
  }
}
