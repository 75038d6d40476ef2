/** What a route says of a request that has passed its guards: the key to look for, or a reason not to. */
import type { BypassReason } from '../../contracts';
import type { Rules } from '../../core/fragments/options';
import type { RouteCounts } from '../../core/route-statistics';
import type { Wish } from '../../core/suggestions';

/** The route as this request has met it. It holds nothing of the request, so a recording can keep it. */
export interface RouteFacts {
  readonly counts: RouteCounts;
  readonly isGraphql: boolean;
  /** Whether Apollo's `Cache-Control: no-store` is removed, so that a CDN may keep the answer. */
  readonly dropsNoStore?: boolean;
  readonly ignoredParameters: readonly string[];
  /** Whether the app's own code gets to see the response on its way out. */
  readonly appSeesResponse: boolean;
  /** What the route runs that a hit may not skip. It completes "because of …". */
  readonly blocker: string | undefined;
  /** Whether a CDN may answer, given the blocker and the owner's word. */
  readonly isShareable: boolean;
  /** Whether a replay can run all of the app's code that stands between the router and the handler. */
  readonly isReplayable: boolean;
}

export interface Cacheable {
  readonly kind: 'cacheable';
  readonly route: RouteFacts;
  /** What was asked for. The caller, the release and what the app's middlewares read are added to it. */
  readonly key: string;
  readonly label: string;
  readonly lifetime: number;
  readonly rules?: Rules;
  /** Whether no code of the app has a part in computing it. */
  readonly isStock?: boolean;
  /** Whether it has a `status` that Strapi would take for a request for drafts, if the handler passes it on. */
  readonly mayAskForDrafts?: boolean;
}

export interface Bypass {
  readonly kind: 'bypass';
  /** All that are known. The response names the first. */
  readonly reasons: readonly [BypassReason, ...BypassReason[]];
  readonly counts: RouteCounts;
  readonly wish?: Wish;
  readonly isGraphql?: boolean;
}

/** The route's kind of cache is switched off, so the response gets no header. */
export interface Off extends Pick<Bypass, 'wish' | 'isGraphql'> {
  readonly kind: 'off';
}

export type Admission = Cacheable | Bypass | Off;
