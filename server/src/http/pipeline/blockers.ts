import type { Stage } from './stages';

/** Something that must run for every request, and so keeps hits out of the front lane and responses out of a CDN. */
export type Blocker =
  | { readonly kind: 'policy'; readonly name: string }
  | { readonly kind: 'middleware'; readonly names: readonly string[] }
  | { readonly kind: 'listener' | 'not-started' };

/** `undefined` if a hit may skip all of these. */
export function blockerAmong(stages: readonly Stage[]): Blocker | undefined {
  const names = [...new Set(stages.filter(({ isSafe }) => !isSafe).map(({ name }) => name))];
  return names.length > 0 ? { kind: 'middleware', names } : undefined;
}

/** Completes "because of …". */
export function describeBlocker(blocker: Blocker): string {
  switch (blocker.kind) {
    case 'policy':
      return `the policy ${blocker.name}`;
    case 'middleware':
      return `the middleware ${blocker.names.join(', ')}`;
    case 'listener':
      return 'another listener on the HTTP server';
    case 'not-started':
      return 'the server has not started';
  }
}
