/** What this package uses of Next.js, so that it compiles without it. `npm run test:front-ends` runs it on the real one. */
declare module 'next/cache' {
  export function cacheLife(profile: { stale?: number; revalidate?: number; expire?: number }): void;
  export function cacheTag(...tags: string[]): void;
  export function revalidateTag(tag: string, profile: string | { expire?: number }): void;
  export function unstable_cache<Result>(
    run: () => Promise<Result>,
    key: string[],
    options: { tags?: string[]; revalidate?: number },
  ): () => Promise<Result>;
}
