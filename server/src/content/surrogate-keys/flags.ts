/** An edit fires a dozen flags that name its element. At the edge they share the names that its purge has anyway. */
import { kindOf } from '../../core/tags/flags';
import { kindsOf, typeFlagOf } from '../resolve/element-flags';
import type { Schema, Tables } from '../schema/tables';
import { isSetting } from './meaning';
import * as surrogate from './keys';

const NUMERIC_ID = /:\d+$/;

export class FlagKeys {
  /** `element:<uid>` → its name. */
  readonly #ofTypes = new Map<string, string>();
  /** The word before a dynamic flag's colon → the `element:<uid>` of each type that fires such flags. */
  readonly #typeFlags = new Map<string, string[]>();

  constructor(tables: Tables, schemas: ReadonlyMap<string, Schema>) {
    for (const schema of schemas.values()) {
      const table = tables.of(schema.uid);
      if (table?.role !== 'element') continue;
      const flag = typeFlagOf(schema);
      // A sign-up fires the flags of its role, whose name every response carries.
      if (!isSetting(table)) this.#ofTypes.set(flag, surrogate.anyPublished(table.name));
      for (const kind of kindsOf(schema)) this.#typeFlags.set(kind, [...this.#typeFlagsOf(kind), flag]);
    }
  }

  /** What is purged for a flag. It may be the flag itself. */
  of(flag: string): string {
    const kind = kindOf(flag);
    if (kind && this.#typeFlags.has(kind) && !NUMERIC_ID.test(flag))
      return surrogate.document(surrogate.NO_TYPE, flag.slice(kind.length + 1));
    return this.#ofTypes.get(flag) ?? flag;
  }

  /** A publish fires the flags of three numeric ids. An edit purges none of them, and `carried` makes up for that. */
  isLeftToItsType(flag: string): boolean {
    return NUMERIC_ID.test(flag) && this.#typeFlags.has(kindOf(flag) ?? '');
  }

  /** What a response with this flag carries. */
  carried(flag: string): string[] {
    const typeFlags = this.isLeftToItsType(flag) ? this.#typeFlagsOf(kindOf(flag) ?? '') : [];
    return [flag, ...typeFlags].map((each) => this.of(each));
  }

  #typeFlagsOf(kind: string): string[] {
    return this.#typeFlags.get(kind) ?? [];
  }
}
