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

export const tagsOf = (repeats: readonly Repeat[]): string[] => [...new Set(repeats.flatMap(({ tags }) => tags))];

/** The repeats of one queue. Too many become one purge of everything. */
export class Repeats {
  #all: Repeat[] = [];

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  get tags(): string[] {
    return tagsOf(this.#all);
  }

  get oldestAddition(): number {
    return Math.min(...this.#all.map(({ addition }) => addition));
  }

  /** The oldest repeats of one kind that are due, as many as can share a call. `fits` judges that call's tags. */
  due(isRepeated: boolean, fits: (tags: readonly string[]) => boolean): Repeat[] {
    const due: Repeat[] = [];
    for (const repeat of this.#all) {
      if (repeat.isRepeated !== isRepeated || !repeat.isDue()) continue;
      if (due.length > 0 && !fits(tagsOf([...due, repeat]))) break;
      due.push(repeat);
    }
    return due;
  }

  add(repeat: Repeat): void {
    this.#all.push(repeat);
    if (this.#all.length <= MOST_REPEATS) return;
    // The purge of everything must not go out before any of the repeats that it replaces would have.
    const awaited = this.#all.map(({ isDue }) => isDue);
    const isDue = (): boolean => {
      while (awaited.at(-1)?.()) awaited.pop();
      return awaited.length === 0;
    };
    this.#all = [{ tags: [EVERYTHING], addition: this.oldestAddition, isDue, isRepeated: true }];
  }

  remove(repeats: readonly Repeat[]): void {
    this.#all = this.#all.filter((other) => !repeats.includes(other));
  }
}
