/** The progress of the purges that were pending in a CDN's queue when `mark` was called. */
export interface Progress {
  /** Whether each of those purges has taken effect once, or has failed for good. */
  isSent(): boolean;
  /** Like `isSent`, but including the repeats of those purges. */
  isDone(): boolean;
}

/** What a front end's queue needs to know of a CDN's queue. */
export interface QueueAhead {
  /** Whether a call has failed, and is being tried again. */
  readonly isRetrying: boolean;
  mark(): Progress;
}

/**
 * Orders a front end's webhook after the CDNs' purges. A front end that is called first would refetch the stale
 * response from a CDN and keep it. The call waits for all of the CDNs' pending purges, not only for those of the same
 * tags, since the front end may keep a response under wider tags than a CDN does. CDNs are not ordered among each
 * other.
 */
export class Turn {
  readonly #marks: readonly { queue: QueueAhead; progress: Progress }[];

  constructor(ahead: readonly QueueAhead[]) {
    this.#marks = ahead.map((queue) => ({ queue, progress: queue.mark() }));
  }

  /**
   * Whether the front end may be called. A failing CDN does not delay the front end, which may not even use that CDN.
   */
  get mayGo(): boolean {
    return this.#marks.every(({ queue, progress }) => progress.isSent() || queue.isRetrying);
  }

  /** Whether the CDNs' purges have taken effect, repeats aside. */
  get isSent(): boolean {
    return this.#marks.every(({ progress }) => progress.isSent());
  }

  /** Whether the CDNs have finished, repeats included. A call made before then must be made again afterwards. */
  get hasCome(): boolean {
    return this.#marks.every(({ progress }) => progress.isDone());
  }
}
