/** What a front end's queue needs to know of a CDN's. */
export interface QueueAhead {
  /** Whether a call has failed, and is being tried again. */
  readonly isRetrying: boolean;
  /** Returns a test of whether all that is pending now has been confirmed, or has failed for good. */
  mark(): () => boolean;
}

/**
 * A front end that is told before a CDN refetches the old answer from it, and keeps that. So its call waits for all
 * that the CDNs have pending, and not only for the same tags: it may hold a response under wider tags than they do.
 */
export class Turn {
  readonly #marks: readonly { queue: QueueAhead; isDone: () => boolean }[];

  constructor(ahead: readonly QueueAhead[]) {
    this.#marks = ahead.map((queue) => ({ queue, isDone: queue.mark() }));
  }

  /** A CDN that fails does not hold the front end up, which may not even be behind it. */
  get mayGo(): boolean {
    return this.#marks.every(({ queue, isDone }) => isDone() || queue.isRetrying);
  }

  /** A call that goes before this is true must be made again afterwards. */
  get hasCome(): boolean {
    return this.#marks.every(({ isDone }) => isDone());
  }
}
