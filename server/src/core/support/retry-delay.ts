/** How long to wait before the next attempt: a tenth of a second at first, and longer the longer an outage lasts. */
export function retryDelay(failingSince: number): number {
  return Math.min(10_000, Math.max(100, (Date.now() - failingSince) / 50));
}
