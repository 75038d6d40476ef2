/** The fixed limits that several modules share. docs/reference.md says what happens past each. */
export const LIMITS = {
  flagLength: 256,
  flagsPerCall: 1000,
  urlsPerCall: 10_000,
  tagsPerFragment: 5000,
  keyLength: 16_384,
  keyDepth: 32,
  nesting: 64,
  graphqlRequestLength: 100_000,
  rowsPerStatement: 1000,
  rowsPerTransaction: 20_000,
  tagsPerBatch: 50_000,
  owedTags: 10_000,
  /** How long a writer waits for the store to confirm its invalidation. */
  stampWaitMs: 5000,
  /** How long a caller waits for another caller's computation before it runs its own. */
  joinMs: 15_000,
} as const;
