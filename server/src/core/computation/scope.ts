import { LIMITS } from '../support/limits';
import { ANY_TABLE, EVERYTHING, tagsOfFlags, widenToTables } from '../tags/tags';

/** Collects what one computation's result rests on. */
export class Scope {
  /** Whether the computation's own database reads count. Those of inner fragments always do. */
  withElements: boolean;
  #expiresAt = Infinity;
  #refusal: string | undefined;
  #incomplete: string | undefined;
  readonly #tags = new Set([EVERYTHING]);
  readonly #dependencies = new Set<string>();

  constructor({ withElements }: { withElements: boolean }) {
    this.withElements = withElements;
  }

  flag(flags: readonly string[]): void {
    this.carry(tagsOfFlags(flags));
  }

  /** Takes over the tags and the expiry of an inner fragment. */
  carry(tags: Iterable<string>, expiresAt = Infinity): void {
    for (const tag of tags) this.#tags.add(tag);
    this.expireBy(expiresAt);
  }

  depend(dependencies: Iterable<string>): void {
    this.#dependencies.add(ANY_TABLE);
    for (const dependency of dependencies) this.#dependencies.add(dependency);
  }

  expireBy(time: number): void {
    this.#expiresAt = Math.min(this.#expiresAt, time);
  }

  /** The result must not be stored or shared. */
  refuse(reason: string): void {
    this.#refusal ??= reason;
  }

  /** The dependencies are incomplete: a refusal, unless the result goes by flags alone. */
  markIncomplete(reason: string): void {
    this.#incomplete ??= reason;
  }

  get expiresAt(): number {
    return this.#expiresAt;
  }

  get refusal(): string | undefined {
    return this.#refusal ?? (this.withElements ? this.#incomplete : undefined);
  }

  tags(): string[] {
    const tags = new Set([...this.#tags, ...(this.withElements ? this.#dependencies : [])]);
    return [...(tags.size > LIMITS.tagsPerFragment ? widenToTables(tags) : tags)];
  }

  bubbleTo(outer: Scope): void {
    outer.carry(this.tags(), this.#expiresAt);
    if (this.refusal) outer.refuse(this.refusal);
  }
}
