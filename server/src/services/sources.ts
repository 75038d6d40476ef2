import type { Core } from '@strapi/strapi';

import { type KnownSource, listKnownSources } from '../content/sources/directory';
import { isTypeSource, parseSourceId } from '../content/sources/ids';
import type { Source } from '../contracts';
import { InputError, messageOf, quote } from '../core/support/errors';
import { type Flags, fold, parseFlags } from '../core/tags/flags';
import { anyRowOf } from '../core/tags/tags';
import { runtimeOf } from '../runtime';

export type SourcesService = {
  /** Every source with its flags, including deleted sources that still have flags. */
  list(): Promise<Source[]>;
  /** Replaces the stored flags of a source. Its flags in the config stay. */
  set(id: string, flags: Flags): Promise<void>;
  /** Applies the difference between `from` and `to` to each source, or to none if one is bad. */
  edit(edits: readonly { id: string; from: Flags; to: Flags }[]): Promise<void>;
  /** Invalidates a source's flags, and whatever read the source from the database. Returns the flags. */
  invalidate(id: string): Promise<string[]>;
};

const without = (flags: readonly string[], others: readonly string[]): string[] =>
  flags.filter((flag) => !others.includes(flag));

function parseEdit({ id, from, to }: { id: string; from: Flags; to: Flags }): {
  id: string;
  add: string[];
  remove: string[];
} {
  const source = parseSourceId(id);
  try {
    const [before, after] = [parseFlags(from), parseFlags(to)];
    return { id: source, add: without(after, before), remove: without(before, after) };
  } catch (error) {
    throw new InputError(`${quote(source)}: ${messageOf(error)}`);
  }
}

export function createSourcesService({ strapi }: { strapi: Core.Strapi }): SourcesService {
  const service: SourcesService = {
    async list() {
      const { sourceFlags } = runtimeOf(strapi);
      const [known, stored] = [await listKnownSources(strapi), await sourceFlags.stored()];
      const flagged = new Set([...sourceFlags.configured.keys(), ...stored.keys()]);
      const gone = without(
        [...flagged],
        known.map(({ id }) => id),
      );

      return [...known, ...gone.map((id): KnownSource => ({ id, group: 'missing', name: id, uids: [] }))]
        .map(({ id, group, name }) => {
          const configFlags = [...(sourceFlags.configured.get(id) ?? [])];
          const storedFlags = [...(stored.get(id) ?? [])];
          return { id, group, name, flags: [...new Set([...configFlags, ...storedFlags])], configFlags, storedFlags };
        })
        .filter(({ group, flags }) => group !== 'internalTypes' || flags.length > 0);
    },

    async set(id, flags) {
      const stored = await runtimeOf(strapi).sourceFlags.stored();
      await service.edit([{ id, from: stored.get(parseSourceId(id)) ?? [], to: flags }]);
    },

    async edit(edits) {
      const changes = edits.map(parseEdit);
      // A folder or a role may be made later; a content type that is not there is a typo.
      const unknownType = changes.find(
        ({ id, add }) => add.length > 0 && isTypeSource(id) && !(id in strapi.contentTypes),
      );
      if (unknownType) throw new InputError(`${quote(unknownType.id)} is not a content type.`);

      await strapi.db.transaction(async () => {
        for (const { id, add, remove } of changes) await runtimeOf(strapi).sourceFlags.change(id, add, remove);
      });
    },

    async invalidate(input) {
      const id = parseSourceId(input);
      const { sourceFlags, content } = runtimeOf(strapi);
      const own = (await sourceFlags.effective()).get(id);
      const uids = (await listKnownSources(strapi)).find((source) => source.id === id)?.uids;
      if (!own && !uids) throw new InputError(`There is no source ${quote(id)}.`);

      const flags = [...(own ?? []), ...(uids?.includes(id) ? [fold(`element:${id}`)] : [])];
      const tables = (uids ?? []).flatMap((uid) => content.tables.of(uid) ?? []);
      await content.invalidate({ flags, tags: tables.flatMap(({ name }) => anyRowOf(name)), subjects: [{ uid: id }] });
      return flags;
    },
  };
  return service;
}
