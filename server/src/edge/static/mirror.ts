import type { Runtime } from '../../runtime';
import type { EdgeResponse } from '../public-response';
import { warm, type Warmed } from '../warming/warmer';
import { StaticFiles } from './static-files';

/** Decides which URLs have a static file: those that were warmed on purpose, and some that visitors asked for. */
export class Mirror {
  readonly files: StaticFiles;
  /** Whether a file has gone since the last deployment began. */
  hasLostFiles = false;
  /** URLs that had a file, in this run or the last, and are to get it back. */
  readonly #lost = new Set<string>();
  readonly #requested = new Set<ReadonlySet<string>>();

  constructor(
    private readonly runtime: Runtime,
    folder: string,
  ) {
    const { settings, store, log } = runtime;
    this.files = new StaticFiles(folder, settings.edge.staticFiles.maxFiles, store, log, (url) => this.#lose(url));
  }

  get lost(): string[] {
    return [...this.#lost];
  }

  /** Visitors can make up URLs, so theirs get half the room, and no query string of theirs is deployed. */
  wantsForVisitor(url: string, contentType: string): boolean {
    const { staticFiles, deployers } = this.runtime.settings.edge;
    const isWelcome = this.files.count < staticFiles.maxFiles / 2 && (deployers.length === 0 || !url.includes('?'));
    return (isWelcome || this.#lost.has(url)) && this.files.lacks(url, contentType);
  }

  /** For the answers to warming requests. */
  offer(response: EdgeResponse, contentType: string, bytes: Buffer): void {
    if ([...this.#requested].some((urls) => urls.has(response.url))) this.files.write(response, contentType, bytes);
  }

  /** Warms `urls`. Those that are `mirrored` get a file, and stay lost only if the app could not answer. */
  async fill(
    urls: readonly string[],
    mirrored: ReadonlySet<string>,
    onEach: (result: Warmed) => void,
    signal: AbortSignal,
  ): Promise<void> {
    this.#requested.add(mirrored);
    const wereLost = new Set([...mirrored].filter((url) => this.#lost.delete(url)));
    const settle = (result: Warmed): void => {
      if (wereLost.has(result.url) && (result.status >= 500 || this.runtime.store.failure)) this.#lost.add(result.url);
      onEach(result);
    };
    await warm(this.runtime, urls, settle, signal).finally(() => this.#requested.delete(mirrored));
    await this.files.written();
  }

  #lose(url: string): void {
    this.hasLostFiles = true;
    if (this.#lost.size < this.runtime.settings.edge.staticFiles.maxFiles) this.#lost.add(url);
  }
}
