/**
 * Maps flags to surrogate keys. An edit invalidates about a dozen flags for its element (entry, media file or user). To
 * keep purges small, those flags map to surrogate keys that the edit's purge contains anyway.
 */
import { kindOf } from '../../core/tags/flags';
import { kindsOf, typeFlagOf } from '../resolve/element-flags';
import type { Schema, Tables } from '../schema/tables';
import * as surrogate from './keys';
import { isSetting } from './meaning';

const NUMERIC_ID = /:\d+$/;

export class FlagKeys {
  /** A type's flag, `element:<uid>` → the surrogate key that stands for that flag. */
  readonly #ofTypes = new Map<string, string>();
  /**
   * The word before a dynamic flag's colon → the `element:<uid>` flag of each type whose edits invalidate such flags.
   */
  readonly #typeFlags = new Map<string, string[]>();

  constructor(tables: Tables, schemas: ReadonlyMap<string, Schema>) {
    for (const schema of schemas.values()) {
      const table = tables.of(schema.uid);
      if (table?.role !== 'element') continue;
      const flag = typeFlagOf(schema);
      // Settings keep their own flag: a sign-up invalidates its role's flags, and every response has the roles' key.
      if (!isSetting(table)) this.#ofTypes.set(flag, surrogate.anyPublished(table.name));
      for (const kind of kindsOf(schema)) this.#typeFlags.set(kind, [...this.#typeFlagsOf(kind), flag]);
    }
  }

  /** The surrogate key to purge for a flag, which may be the flag itself. */
  of(flag: string): string {
    const kind = kindOf(flag);
    if (kind && this.#typeFlags.has(kind) && !NUMERIC_ID.test(flag))
      return surrogate.document(surrogate.NO_TYPE, flag.slice(kind.length + 1));
    return this.#ofTypes.get(flag) ?? flag;
  }

  /**
   * Whether the flag identifies an element by numeric id, as `entry:5` does. A publish invalidates such flags for three
   * ids, so edits do not purge them. Instead, `carried` gives the response the keys of every type that the flag can
   * mean.
   */
  isLeftToItsType(flag: string): boolean {
    return NUMERIC_ID.test(flag) && this.#typeFlags.has(kindOf(flag) ?? '');
  }

  /** The surrogate keys that a response with this flag carries. */
  carried(flag: string): string[] {
    const typeFlags = this.isLeftToItsType(flag) ? this.#typeFlagsOf(kindOf(flag) ?? '') : [];
    return [flag, ...typeFlags].map((each) => this.of(each));
  }

  #typeFlagsOf(kind: string): string[] {
    return this.#typeFlags.get(kind) ?? [];
  }
}
