/** Tests of what has become of the purges that a CDN's queue had pending at one moment. */
export interface Progress {
  /** Each has taken effect once, or has failed for good. */
  isSent(): boolean;
  /** So has each repeat. */
  isDone(): boolean;
}

/** What a front end's queue needs to know of a CDN's. */
export interface QueueAhead {
  /** Whether a call has failed, and is being tried again. */
  readonly isRetrying: boolean;
  mark(): Progress;
}

/**
 * A front end that is told before a CDN refetches the old answer from it, and keeps that. So its call waits for all
 * that the CDNs have pending, and not only for the same tags: it may hold a response under wider tags than they do.
 */
export class Turn {
  readonly #marks: readonly { queue: QueueAhead; progress: Progress }[];

  constructor(ahead: readonly QueueAhead[]) {
    this.#marks = ahead.map((queue) => ({ queue, progress: queue.mark() }));
  }

  /** A CDN that fails does not delay the front end, which may not even be behind it. */
  get mayGo(): boolean {
    return this.#marks.every(({ queue, progress }) => progress.isSent() || queue.isRetrying);
  }

  /** A call that goes before this is true must be made again afterwards. */
  get hasCome(): boolean {
    return this.#marks.every(({ progress }) => progress.isDone());
  }
}
