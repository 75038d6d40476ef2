/** Settles like `work`, or with what `late` returns or throws once `ms` have passed. */
export function within<T, Late>(ms: number, work: Promise<T>, late: () => Late): Promise<T | Late> {
  let timer: NodeJS.Timeout;
  const deadline = new Promise<void>((resolve) => {
    // After a stall of the event loop, timers run before I/O. Let an answer that has already arrived win.
    timer = setTimeout(() => setImmediate(resolve), ms);
  });
  return Promise.race([work, deadline.then(late)]).finally(() => clearTimeout(timer));
}

export class TimeoutError extends Error {
  constructor(ms: number) {
    super(`no answer within ${ms} ms`);
  }
}

export function withTimeout<T>(ms: number, work: Promise<T>): Promise<T> {
  return within(ms, work, () => {
    throw new TimeoutError(ms);
  });
}
