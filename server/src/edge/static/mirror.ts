import type { GuardedStore } from '../../core/store/guarded-store';
import type { EdgeResponse } from '../public-response';
import type { Warmed, Warmer } from '../warming/warmer';
import { type WarmingRequest, withUrls } from '../warming/warming-request';
import type { StaticFiles } from './static-files';

interface Parts {
  readonly files: StaticFiles;
  readonly warmer: Warmer;
  readonly store: Pick<GuardedStore, 'failure'>;
  readonly maxFiles: number;
  readonly isDeployed: boolean;
}

/** Decides which URLs have a static file: those that were warmed on purpose, and some that visitors asked for. */
export class Mirror {
  /** Whether a file has gone since the last deployment began. */
  hasLostFiles = false;
  /** URLs whose file was removed, in this run or at its start, and is to be written again. */
  readonly #lost = new Set<string>();
  /** The URLs that each running `fill` wants files for. */
  readonly #requested = new Set<ReadonlySet<string>>();

  constructor(private readonly parts: Parts) {}

  get lostUrls(): string[] {
    return [...this.#lost];
  }

  noteLost(url: string): void {
    this.hasLostFiles = true;
    if (this.#lost.size < this.parts.maxFiles) this.#lost.add(url);
  }

  /**
   * Whether a visited URL should get a file. Visitors can invent URLs, so theirs get files only while the folder is
   * under half of `maxFiles`, and with a deployer only if they have no query string.
   */
  wantsForVisitor(url: string, contentType: string): boolean {
    const { files, maxFiles, isDeployed } = this.parts;
    const isWelcome = files.count < maxFiles / 2 && !(isDeployed && url.includes('?'));
    return (isWelcome || this.#lost.has(url)) && files.lacks(url, contentType);
  }

  /** Takes the response to a warming request, and writes its file if a running `fill` asked for the URL. */
  offer(response: EdgeResponse, contentType: string, bytes: Buffer): void {
    const isRequested = [...this.#requested].some((urls) => urls.has(response.url));
    if (isRequested) this.parts.files.write(response, contentType, bytes);
  }

  /**
   * Warms `others`, then the `mirrored` URLs, which also get a file. A lost URL stays lost only after a 5xx or while
   * the store is down.
   */
  async fill(
    others: readonly WarmingRequest[],
    mirrored: ReadonlySet<string>,
    signal: AbortSignal,
    onEach?: (result: Warmed) => void,
  ): Promise<void> {
    const { files, warmer, store } = this.parts;
    this.#requested.add(mirrored);
    const wereLost = new Set([...mirrored].filter((url) => this.#lost.delete(url)));
    const settle = (result: Warmed): void => {
      if (wereLost.has(result.url) && (result.status >= 500 || store.failure)) this.#lost.add(result.url);
      onEach?.(result);
    };
    await warmer.warm(withUrls(others, mirrored), signal, settle).finally(() => this.#requested.delete(mirrored));
    await files.written();
  }
}
