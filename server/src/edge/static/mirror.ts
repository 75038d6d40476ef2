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
  /** URLs that had a file, in this run or the last, and are to get it back. */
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

  /** Visitors can make up URLs, so theirs get half the room, and no query string of theirs is deployed. */
  wantsForVisitor(url: string, contentType: string): boolean {
    const { files, maxFiles, isDeployed } = this.parts;
    const isWelcome = files.count < maxFiles / 2 && !(isDeployed && url.includes('?'));
    return (isWelcome || this.#lost.has(url)) && files.lacks(url, contentType);
  }

  /** Takes the answer to a warming request, and writes it if a `fill` asked for it. */
  offer(response: EdgeResponse, contentType: string, bytes: Buffer): void {
    const isRequested = [...this.#requested].some((urls) => urls.has(response.url));
    if (isRequested) this.parts.files.write(response, contentType, bytes);
  }

  /** Warms `others`, then the `mirrored` URLs. Those get a file, and stay lost only if the app could not answer. */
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
