import type { BypassReason, Counts } from './outcomes';
import type { Status } from './status';

/**
 * A request value, such as a header, that prevents a route's hits, and the config line that would ignore it, if any.
 */
export interface InputAdvice {
  input: string;
  cause: 'differs' | 'incomparable';
  setting?: string;
}

export interface RouteFigures extends Counts {
  kind: 'rest' | 'graphql';
  /** A route's path, or a GraphQL operation's name. Absent for the row that sums up all names past the limit. */
  name?: string;
  hitsByPath: { frontLane: number; shortChain: number; fullChain: number };
  /** The total time spent on misses and bypasses. `averageMs` is the time for one. */
  spentMs: number;
  averageMs?: number;
  /** An estimate: the hits times an average miss. */
  savedMs: number;
  /** The first of `reasons`. */
  mainReason?: BypassReason;
  /** Every known reason for its bypasses, the most frequent first. One request can have several. */
  reasons: { reason: BypassReason; count: number }[];
  isOnlyNotFound: boolean;
  advice?: InputAdvice;
}

/** Successful reads that a setting would have cached. */
export interface Suggestion {
  /** Absent if the suggestion is about signed-in users' requests to any route. */
  route?: string;
  isSignedIn: boolean;
  /** The setting to make, as it is written in the config. */
  setting: string;
  requests: number;
  spentMs: number;
}

export interface RoutesResponse extends Pick<Status, 'instance' | 'startedAt'> {
  routes: RouteFigures[];
  suggestions: Suggestion[];
}
