/** How many of one instance's fragments and responses an invalidation affected, with the labels of the first few. */
export interface InvalidatedFragments {
  count: number;
  labels: string[];
}

export interface ActivityItem {
  id: number;
  instance: string;
  at: number;
  /** The method and path of the request that caused the invalidation, if one did. */
  route?: string;
  who?: { kind: 'admin' | 'user' | 'token' | 'key'; name: string };
  /** `title` is only for an admin who may read that entry. */
  subjects: { name: string; documentId?: string; title?: string }[];
  /**
   * Whether only types that editors do not see changed, such as permissions. `times` counts such merged invalidations.
   */
  isHousekeeping: boolean;
  times: number;
  all: boolean;
  /** The first few invalidated flags, with source flags first. */
  flags: string[];
  moreFlags: number;
  /** The `flags` that are assigned to a source, or that were invalidated explicitly. */
  sourceFlags: string[];
  /** The fragments and responses that were invalidated. Absent if the store cannot tell. */
  ended?: InvalidatedFragments;
  isConfirmed: boolean;
}

export interface ElementFlagsResponse {
  sourceFlags: string[];
  dynamicFlags: string[];
  /** The latest invalidation of this entry that this instance made. */
  lastChange?: ActivityItem;
}
