import { z } from 'zod';

import { EVERYTHING } from '../../core/tags/tags';
import { Stamps } from '../local/stamps';
import type { Connection } from './connection';
import { LEDGER_SCRIPT } from './ledger-script';

/** Tags per command, in either direction. Lua can unpack about 8,000 values. */
const PAGE = 2000;

const Reading = z.tuple([z.string(), z.number(), z.number(), z.number(), z.array(z.string())]);

export interface LedgerOptions {
  readonly prefix: string;
  /** How many stamps Redis keeps. */
  readonly maxStamps: number;
  /** Bytes for this process's copy of them. */
  readonly copySize: number;
}

/** The stamps in Redis, and a copy of them that is brought up to date for every read. */
export class Ledger {
  #copy: Stamps;
  #running: Promise<unknown> = Promise.resolve();
  #next: Promise<Stamps> | undefined;
  #generation = 0;
  readonly #run: ReturnType<Connection['script']>;

  constructor(
    private readonly connection: Connection,
    private readonly options: LedgerOptions,
  ) {
    const slot = `${options.prefix}:{ledger1}`;
    this.#run = connection.script(LEDGER_SCRIPT, [`${slot}:state`, `${slot}:stamps`]);
    this.#copy = new Stamps('', options.copySize);
  }

  get lastSeen(): Stamps {
    return this.#copy;
  }

  /** The stamps as of a round trip that begins after this call. Callers that arrive together share one. */
  current(): Promise<Stamps> {
    this.#next ??= this.#readNext();
    return this.#next;
  }

  async stamp(tags: readonly string[], announcements: readonly string[]): Promise<void> {
    let start = 0;
    do {
      const page = tags.slice(start, (start += PAGE));
      const settled = start >= tags.length ? announcements : [];
      await this.#run('stamp', JSON.stringify(settled), this.options.maxStamps, ...page);
    } while (start < tags.length);
  }

  async announce(id: string, withinMs: number): Promise<void> {
    await this.#run('announce', id, withinMs);
  }

  async #readNext(): Promise<Stamps> {
    try {
      // Those who queued behind a failing round trip fail with it, rather than wait out a second timeout.
      await this.#running;
      // Requests that this turn of the event loop has yet to read can still join.
      await new Promise(setImmediate);
    } finally {
      this.#next = undefined;
    }
    const reading = this.#catchUp();
    this.#running = reading;
    try {
      return await reading;
    } finally {
      this.#running = Promise.resolve();
    }
  }

  async #catchUp(): Promise<Stamps> {
    for (;;) {
      const seen = this.#copy.position;
      const reply = await this.#run('read', seen.epoch, seen.sequence, PAGE);
      const [epoch, sequence, floor, knowsHistory, page] = Reading.parse(reply);

      if (epoch !== seen.epoch) this.#copy = new Stamps(epoch, this.options.copySize);
      if (this.#copy.position.sequence < floor) this.#copy.forgetThrough(floor);
      for (let at = 0; at < page.length; at += 2) this.#copy.stamp(page.slice(at, at + 1), Number(page[at + 1]));
      if (page.length === 2 * PAGE) continue;
      if (this.#copy.position.sequence !== sequence) this.#copy.stamp([], sequence);

      // Where INFO is forbidden, a new connection is the only sign that Redis may have gone back in time.
      const { generation } = this.connection;
      if (knowsHistory || generation === this.#generation) return this.#copy;
      await this.stamp([EVERYTHING], []);
      this.#generation = generation;
    }
  }
}
