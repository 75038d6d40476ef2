import type { Invalidation } from '../../core/invalidation/invalidation';
import { fold } from '../../core/tags/flags';
import { anyOfKind } from '../../core/tags/tags';
import type { Schema } from '../schema/tables';
import { elementKindOf } from '../sources/ids';
import type { FlagsBySource } from '../sources/source-flags';

/** The flag that a change to any element of the type invalidates. */
export const typeFlagOf = ({ uid }: Schema): string => fold(`element:${uid}`);

/** The words that can stand before the colon in the dynamic flags of this type. */
export const kindsOf = (schema: Schema): string[] =>
  [elementKindOf(schema), 'element', schema.info.singularName].filter((word) => word !== undefined).map(fold);

/** Gathers the source flags and the dynamic flags of changed elements. */
export class ElementFlags {
  readonly #sources = new Set<string>();
  readonly #flags = new Set<string>();
  readonly #tags = new Set<string>();

  /** Elements of this type changed. `ids` are their numeric ids and documentIds. */
  addElements(schema: Schema, ids: Iterable<unknown>): void {
    const kinds = this.#addType(schema);
    for (const id of new Set(ids)) {
      if (typeof id !== 'string' && typeof id !== 'number') continue;
      const folded = fold(String(id));
      for (const kind of kinds) this.#flags.add(`${kind}:${folded}`);
    }
  }

  /** Any element of this type may have changed. */
  addAnyOf(schema: Schema): void {
    for (const kind of this.#addType(schema)) this.#tags.add(anyOfKind(kind));
  }

  addSources(ids: Iterable<string>): void {
    for (const id of ids) this.#sources.add(id);
  }

  resolve(flagsBySource: FlagsBySource): Invalidation {
    const sourceFlags = [...this.#sources].flatMap((id) => flagsBySource.get(id) ?? []);
    return { flags: [...new Set([...sourceFlags, ...this.#flags])], tags: [...this.#tags] };
  }

  /** Returns the type's kinds. */
  #addType(schema: Schema): string[] {
    const kind = elementKindOf(schema);
    this.addSources(kind ? [schema.uid, `type:${kind}`] : [schema.uid]);
    this.#flags.add(typeFlagOf(schema));
    return kindsOf(schema);
  }
}
