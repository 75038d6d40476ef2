function deferred() {
  let resolve;
  return { promise: new Promise((settle) => (resolve = settle)), resolve };
}

/** Holds code at a chosen point. `reached` settles when some code is waiting there, and `open` lets it go on. */
export function createGate() {
  const [reached, opened] = [deferred(), deferred()];
  return {
    reached: reached.promise,
    open: opened.resolve,
    wait() {
      reached.resolve();
      return opened.promise;
    },
  };
}
