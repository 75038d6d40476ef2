/**
 * ioredis keeps its `socketTimeout` timer when a connection closes, and the timer then destroys whichever connection
 * is open by that time. This is the only use of its private `socketTimeoutTimer`.
 */
import type { Redis } from 'ioredis';

export function endSocketTimeoutOnClose(client: Redis): void {
  const internals = client as unknown as { socketTimeoutTimer?: NodeJS.Timeout };
  client.on('close', () => {
    clearTimeout(internals.socketTimeoutTimer);
    internals.socketTimeoutTimer = undefined;
  });
}
