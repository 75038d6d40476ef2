import type { Mismatch, VerificationStatus } from '../contracts';

const MISMATCHES_KEPT = 50;
const PATHS_KEPT = 10;
const TEXT_LENGTH = 200;

/** A copy, since a slice would keep the whole of a long text alive. */
const shortened = (text: string): string => Buffer.from(text.slice(0, TEXT_LENGTH)).toString();

/** What the self-check and observe mode have found in this process. */
export class Verification {
  checks = 0;
  mismatches = 0;
  readonly #latest: Mismatch[] = [];
  readonly #observed = { requests: 0, wouldHit: 0, totalMs: 0, savedMs: 0 };

  /** Call for every comparison, whatever its result. */
  noteCheck(): void {
    this.checks += 1;
  }

  noteMismatch({ route, paths, cause }: Omit<Mismatch, 'at'>): void {
    this.mismatches += 1;
    const kept = paths.slice(0, PATHS_KEPT).map(shortened);
    this.#latest.unshift({ at: Date.now(), route: shortened(route), paths: kept, cause });
    this.#latest.length = Math.min(this.#latest.length, MISMATCHES_KEPT);
  }

  /** Call for each request that observe mode could have cached. `ms` is how long its handler took. */
  noteObserved({ wouldHit, ms }: { wouldHit: boolean; ms: number }): void {
    this.#observed.requests += 1;
    this.#observed.totalMs += ms;
    if (!wouldHit) return;
    this.#observed.wouldHit += 1;
    this.#observed.savedMs += ms;
  }

  status(): VerificationStatus {
    const { checks, mismatches } = this;
    return { checks, mismatches, latest: [...this.#latest], observed: { ...this.#observed } };
  }
}
