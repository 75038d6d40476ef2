import { EVERYTHING } from '../../core/tags/tags';

const MOST_REPEATS = 1000;

/** A purge call that has been made, and is to be made again. */
export interface Repeat {
  readonly tags: readonly string[];
  /** The number of the queue's earliest `add` call that contributed one of `tags`. */
  readonly addition: number;
  readonly isDue: () => boolean;
  /** Whether this repeat is itself sent once more after the purger's `repeatAfter`. */
  readonly isRepeated: boolean;
}

/** The repeats of one queue. Too many become one purge of everything. */
export class Repeats {
  #all: Repeat[] = [];

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  get tags(): string[] {
    return this.#all.flatMap(({ tags }) => tags);
  }

  get oldestAddition(): number {
    return Math.min(...this.#all.map(({ addition }) => addition));
  }

  get due(): Repeat | undefined {
    return this.#all.find((repeat) => repeat.isDue());
  }

  add(repeat: Repeat): void {
    if (this.#all.length < MOST_REPEATS) this.#all.push(repeat);
    else this.#all = [{ ...repeat, tags: [EVERYTHING], addition: this.oldestAddition, isRepeated: true }];
  }

  remove(repeat: Repeat): void {
    this.#all = this.#all.filter((other) => other !== repeat);
  }
}
