import { setTimeout as pause } from 'node:timers/promises';

/** Sends 50 requests a second at most. The result stops that, and returns the milliseconds that each took. */
export function visit(url) {
  const times = [];
  let isStopped = false;
  async function request() {
    const start = performance.now();
    await (await fetch(url)).arrayBuffer();
    times.push(performance.now() - start);
  }
  const visiting = (async () => {
    while (!isStopped) await Promise.all([request(), pause(20)]);
  })();
  return () => {
    isStopped = true;
    return visiting.then(() => times);
  };
}
