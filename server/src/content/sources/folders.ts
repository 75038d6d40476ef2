import type { Row } from '../../database/session';
import { folderSource } from './ids';

/** Turns Strapi's folder paths, such as `/1/4`, into source ids. */
export class FolderNames {
  readonly #names: ReadonlyMap<string, string>;

  /** Where a folder is given twice, the later row counts. */
  constructor(folders: readonly Row[]) {
    this.#names = new Map(folders.map((row) => [String(row.path_id), String(row.name)]));
  }

  /** The source ids of the folder at `path` and of its ancestors, outermost first. */
  sourcesAlong(path: unknown): string[] {
    const steps = typeof path === 'string' ? path.split('/').filter(Boolean) : [];
    const names = steps.map((step) => this.#names.get(step) ?? '');
    return names.map((_, depth) => folderSource(names.slice(0, depth + 1)));
  }
}
