/** A route's decision on a request that has passed its policies and middlewares: a cache key, or a reason to bypass. */
import type { BypassReason } from '../../contracts';
import type { Rules } from '../../core/fragments/options';
import type { RouteCounts } from '../../core/route-statistics';
import type { Wish } from '../../core/suggestions';

/** Facts about the route that a request took. They include no request data, so a recording can reuse them. */
export interface RouteFacts {
  readonly counts: RouteCounts;
  readonly isGraphql: boolean;
  /** Whether Apollo's `Cache-Control: no-store` is removed, so that a CDN may keep the answer. */
  readonly dropsNoStore?: boolean;
  readonly ignoredParameters: readonly string[];
  /** Whether the app's own code gets to see the response on its way out. */
  readonly appSeesResponse: boolean;
  /** Names the route's policy or middleware that a hit may not skip, worded to follow "because of". */
  readonly blocker: string | undefined;
  /** Whether a CDN may answer: there is no blocker, or the route's `shareable` option overrides it. */
  readonly isShareable: boolean;
  /** Whether a replay can run all of the app's code that stands between the router and the handler. */
  readonly isReplayable: boolean;
}

export interface Cacheable {
  readonly kind: 'cacheable';
  readonly route: RouteFacts;
  /** Identifies what was requested. The cache adds the caller, the release and what the app's middlewares read. */
  readonly key: string;
  readonly label: string;
  readonly lifetime: number;
  readonly rules?: Rules;
  /** Whether the response is computed by Strapi's own code alone. */
  readonly isStock?: boolean;
  /** Whether the query has a `status` that Strapi would read as a request for drafts, if the handler passes it on. */
  readonly mayAskForDrafts?: boolean;
}

export interface Bypass {
  readonly kind: 'bypass';
  /** All known reasons. `Cache-Status` names the first. */
  readonly reasons: readonly [BypassReason, ...BypassReason[]];
  readonly counts: RouteCounts;
  readonly wish?: Wish;
  readonly isGraphql?: boolean;
}

/** Caching is switched off for this kind of route (REST or GraphQL), so the response gets no cache headers. */
export interface Off extends Pick<Bypass, 'wish' | 'isGraphql'> {
  readonly kind: 'off';
}

export type Admission = Cacheable | Bypass | Off;
