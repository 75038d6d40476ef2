/**
 * Database work can appear in a computation's context after it has returned: a write that nobody awaited, or a query
 * that lost a race. A hit would skip the write, and the late query means that the result was a fallback. So the
 * fragment is invalidated. Its key, or for a write its whole route, is not stored again until a run has been followed
 * by no late work for twice the delay that was seen.
 */
import { LRUCache } from 'lru-cache';

import { quote } from '../support/errors';
import type { Logger } from '../support/logger';

export type LateWorkKind = 'writes' | 'unfinished';

/** Added to twice the delay that was seen. A lost write matters more than a needless miss. */
const MARGIN_MS: Record<LateWorkKind, number> = { writes: 250, unfinished: 0 };
const LONGEST_QUIET_MS = 60_000;
const MOST_SUSPECTS = 5000;
const MOST_WARNINGS = 100;

export interface Origin {
  readonly key: string;
  /** The route of a response. A late write counts against all of its URLs. */
  readonly route?: string;
  readonly label: string;
}

interface Suspicion {
  readonly quietMs: number;
  /** When the first run since the last late work returned. */
  quietSince?: number;
}

const KINDS: readonly LateWorkKind[] = ['writes', 'unfinished'];
const idOf = ({ key, route }: Origin, kind: LateWorkKind): string => `${kind} ${(kind === 'writes' && route) || key}`;

export class LateWork {
  readonly #suspects = new LRUCache<string, Suspicion>({ max: MOST_SUSPECTS });
  readonly #warned = new Set<string>();

  constructor(private readonly log: Logger) {}

  /** The kind of late work that this key or route has left recently, and is therefore expected to leave again. */
  expectedOf(origin: Origin): LateWorkKind | undefined {
    if (this.#suspects.size === 0) return undefined;
    return KINDS.find((kind) => {
      const { quietMs, quietSince = Infinity } = this.#suspects.get(idOf(origin, kind)) ?? {};
      if (quietMs === undefined) return false;
      if (performance.now() - quietSince <= quietMs) return true;
      this.#suspects.delete(idOf(origin, kind));
      return false;
    });
  }

  /** Call when a computation returns. Report late work to the returned function, which acts once for each kind. */
  follow(origin: Origin, invalidateFragment: () => void): (kind: LateWorkKind) => void {
    const returnedAt = performance.now();
    for (const kind of this.#suspects.size > 0 ? KINDS : []) {
      const suspicion = this.#suspects.get(idOf(origin, kind));
      if (suspicion) suspicion.quietSince ??= returnedAt;
    }

    const seen = new Set<LateWorkKind>();
    return (kind) => {
      if (seen.has(kind)) return;
      if (seen.size === 0) invalidateFragment();
      seen.add(kind);
      const quietMs = Math.min(LONGEST_QUIET_MS, 2 * (performance.now() - returnedAt) + MARGIN_MS[kind]);
      this.#suspects.set(idOf(origin, kind), { quietMs });
      if (kind === 'writes') this.#warn(origin.route ?? origin.label);
    };
  }

  #warn(name: string): void {
    if (this.#warned.has(name) || this.#warned.size >= MOST_WARNINGS) return;
    this.#warned.add(name);
    this.log.warn(
      `${quote(name)} wrote to the database after it had answered, and a hit would skip that. It is not cached while ` +
        'it does so. Move the write to a route middleware, or wrap it in cache.untracked if hits may skip it.',
    );
  }
}
