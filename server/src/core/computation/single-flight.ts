import { type Fragment, type Position, samePosition } from '../store/store';
import { LIMITS } from '../support/limits';
import { within } from '../support/timeout';
import { asPlumbing } from './context';

/** The outcome for the callers who joined a computation. With neither field set, each must compute for itself. */
export interface FlightResult {
  readonly fragment?: Fragment;
  readonly failure?: { readonly error: unknown };
}

/** One running computation. */
export class Flight {
  readonly depth: number;
  readonly result: Promise<FlightResult>;
  settle!: (result: FlightResult) => void;
  /** The computations that this one cannot finish without. */
  readonly awaits = new Set<Flight>();

  constructor(
    readonly key: string,
    readonly since: Position,
    readonly outer: Flight | undefined,
  ) {
    this.depth = (outer?.depth ?? 0) + 1;
    // A caller who joins gets the tags with the fragment, so the wait must not count as a shared query (overlaps.ts).
    this.result = asPlumbing(() => new Promise((resolve) => (this.settle = resolve)));
  }

  isInside(key: string): boolean {
    return this.key === key || (this.outer?.isInside(key) ?? false);
  }

  needs(other: Flight): boolean {
    return this === other || [...this.awaits].some((flight) => flight.needs(other));
  }
}

/** Lets concurrent misses of one key share one computation. */
export class SingleFlight {
  readonly #running = new Map<string, Flight>();

  /**
   * Returns the result of the running computation of `key`, or `undefined` if the caller must compute by itself. A
   * computation that began at another store position may have old data, and joining one that awaits the caller would
   * deadlock.
   */
  join(key: string, since: Position, caller: Flight | undefined): Promise<FlightResult> | undefined {
    const flight = this.#running.get(key);
    if (!flight || !samePosition(flight.since, since) || (caller && flight.needs(caller))) return undefined;

    caller?.awaits.add(flight);
    const giveUp = (): FlightResult => {
      this.#forget(flight);
      return {};
    };
    return within(LIMITS.joinMs, flight.result, giveUp).finally(() => caller?.awaits.delete(flight));
  }

  start(key: string, since: Position, caller: Flight | undefined): Flight {
    const flight = new Flight(key, since, caller);
    caller?.awaits.add(flight);
    this.#running.set(key, flight);
    return flight;
  }

  /** Callers can go on joining until `stored` has settled. */
  finish(flight: Flight, result: FlightResult, stored?: Promise<void>): void {
    if (stored) void stored.then(() => this.#forget(flight));
    else this.#forget(flight);
    flight.outer?.awaits.delete(flight);
    flight.settle(result);
  }

  #forget(flight: Flight): void {
    if (this.#running.get(flight.key) === flight) this.#running.delete(flight.key);
  }
}
