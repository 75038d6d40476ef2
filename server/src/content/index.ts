import type { Core } from '@strapi/strapi';

import { awaitWith, currentContext } from '../core/computation/context';
import { ALL, type Invalidation } from '../core/invalidation/invalidation';
import { InputError, messageOf, quote } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import { deferredTag, isDeferrable } from '../core/tags/tags';
import { dialectOf } from '../database/connections';
import { describeTransaction, heldSession, interceptStatements, sessionOf } from '../database/knex-seam';
import { type Dialect, type Row, type Session } from '../database/session';
import { inStrapiTransaction } from '../database/strapi-transaction';
import { type LifecycleHandlers, subscribeToLifecycles } from './lifecycles';
import { namingOf } from './names/naming';
import { isDraftRow } from './resolve/known-rows';
import { Resolver } from './resolve/resolver';
import { IgnoredFields } from './schema/ignored-fields';
import { SchemaState } from './schema/schema-state';
import { schemasOf, type Table, Tables } from './schema/tables';
import type { SourceFlags } from './sources/source-flags';
import type { Change } from './watch/changes';
import type { CommitParts } from './watch/commits';
import type { OpenTransaction } from './watch/open-transaction';
import { proveWatching } from './watch/proof';
import type { RecorderParts } from './watch/read-recorder';
import { imageOf, valuesOf } from './watch/row-images';
import { Watcher } from './watch/watcher';

interface Parts extends Omit<RecorderParts & CommitParts, 'dialect' | 'notesOwners'> {
  readonly strapi: Core.Strapi;
  readonly sourceFlags: SourceFlags;
  readonly invalidateOnDraft: boolean;
  readonly ignoreFields: ReadonlyMap<string, readonly string[]>;
  readonly isDeferred: boolean;
  /** Without purgers, nothing is named for the edge. */
  readonly edge: { readonly purgers: readonly unknown[] };
}

/** Strapi's database as the cache sees it: lifecycles and SQL in, invalidations out. */
export class Content {
  readonly #dialect: Dialect;
  readonly #watcher: Watcher;
  #schemaState: SchemaState | undefined;
  #watching = false;

  constructor(private readonly parts: Parts) {
    this.#dialect = dialectOf(parts.strapi);
    this.#watcher = new Watcher({ ...parts, dialect: this.#dialect, notesOwners: parts.edge.purgers.length > 0 });
    interceptStatements(parts.strapi.db.connection, this.#dialect, this.#watcher);
  }

  /** Whether the SQL watcher has proved itself. Without it there are flags, but no dependencies. */
  get watching(): boolean {
    return this.#watching;
  }

  get tables(): Tables {
    return this.#ready.tables;
  }

  /** Call once the schema is in the database. */
  async start(): Promise<void> {
    const { strapi, sourceFlags, invalidateOnDraft, ignoreFields, edge, log } = this.parts;
    const tables = new Tables(strapi);
    const naming = edge.purgers.length > 0 ? namingOf(strapi, tables) : undefined;
    const resolver = new Resolver(tables, schemasOf(strapi), sourceFlags, invalidateOnDraft, naming);
    const ignored = new IgnoredFields(ignoreFields, tables, schemasOf(strapi));
    const schemaState = (this.#schemaState = new SchemaState(tables, resolver, ignored, this.#dialect));

    try {
      await this.#withSession((session) => schemaState.readCatalog(session));
      this.#watcher.use(schemaState);
      await proveWatching(strapi, this.#watcher, tables);
      this.#watching = true;
    } catch (error) {
      this.#watcher.use(undefined);
      log.error(
        `Cannot watch SQL with this version of Strapi or knex (${messageOf(error)}). Responses and fragments ` +
          'with `withElements` are NOT cached, and flags fire only for writes that run lifecycles.',
      );
    }
    subscribeToLifecycles(
      strapi,
      schemaState,
      this.#watching ? this.#withWatcher() : this.#withoutWatcher(schemaState),
    );
  }

  /** Invalidates now, and again when the caller's transaction commits: until then, others still read the old data. */
  async invalidate(asked: Invalidation): Promise<void> {
    // Deferred mode holds back edits, never what somebody asks for.
    const held = this.parts.isDeferred ? [...asked.flags, ...asked.tags].filter(isDeferrable) : [];
    const invalidation = { ...asked, tags: [...asked.tags, ...held.map(deferredTag)] };
    (await this.#callersTransaction())?.add([{ kind: 'restamp', tags: [...invalidation.flags, ...invalidation.tags] }]);
    await this.parts.invalidator.invalidate(invalidation);
  }

  async invalidateElement(uid: unknown, entry: unknown): Promise<void> {
    const table = typeof uid === 'string' ? this.tables.of(uid) : undefined;
    if (table?.role !== 'element') throw new InputError(`${quote(uid)} is not the uid of a content type.`);

    const { id, documentId } = isRecord(entry) ? entry : {};
    const element: Row = {
      id: /^\d{1,15}$/.test(String(id)) ? id : undefined,
      document_id: typeof documentId === 'string' && documentId !== '' ? documentId : undefined,
    };
    if (element.id === undefined && !element.document_id) {
      throw new InputError(`invalidateElement needs an entry with a documentId or an id, but got ${quote(entry)}.`);
    }
    await this.invalidate(
      await this.#withSession((session) => this.#ready.resolver.resolveElement(table, element, session)),
    );
  }

  /** Any row of these tables may have been changed by a write that was not seen. */
  async invalidateTables(names: readonly string[]): Promise<void> {
    const { resolver, catalog } = this.#ready;
    const changes = names.map((table): Change => ({ kind: 'table', table }));
    await this.invalidate(
      (await this.#withSession((session) => resolver.resolve(changes, catalog, session))).invalidation,
    );
  }

  get #ready(): SchemaState {
    if (!this.#schemaState)
      throw new Error('Cache Flag needs the database for this. Call it from `bootstrap` or later.');
    return this.#schemaState;
  }

  /** A save fires the element's flags even if it left every column as it was. The watcher supplies the rest. */
  #withWatcher(): LifecycleHandlers {
    return {
      one: async (table, { id }, beside) => {
        if (beside === 'links') await this.#reportIgnored(table, id);
        else if (!beside) (await this.#callersTransaction())?.add([{ kind: 'saved', table: table.name, id }]);
      },
      many: (table, beside) => (beside === 'links' ? this.#reportIgnored(table) : Promise.resolve()),
    };
  }

  /** A save writes its links apart from its row, whose update may have looked like one of ignored fields alone. */
  async #reportIgnored(table: Table, id?: unknown): Promise<void> {
    const { resolver, catalog, ignored } = this.#ready;
    const changesOn = async (session: Session): Promise<Change[]> => {
      const [row] = id === undefined ? [] : (await session(`select * from ${table.sql} where id = ?`, [id])).rows;
      if (!row) return [{ kind: 'table', table: table.name }];
      const image = imageOf(row, table);
      const changed = ignored.unreportedColumns(table);
      const change = { before: image, after: image, changed, values: valuesOf(table, [{}], changed) };
      return [{ kind: 'rows', table: table.name, rows: [change] }];
    };

    const transaction = await this.#callersTransaction();
    if (transaction) return transaction.add(await this.#withSession(changesOn));
    const invalidation = await this.#withSession(
      async (session) => (await resolver.resolve(await changesOn(session), catalog, session)).invalidation,
    ).catch(() => ALL);
    await (await this.parts.invalidator.expectWrite()).settle(invalidation);
  }

  /** For when SQL cannot be watched. Strapi's public API cannot make a writer wait after COMMIT, so this invalidates at once and again after it. */
  #withoutWatcher({ resolver, catalog }: SchemaState): LifecycleHandlers {
    const { strapi, invalidator, invalidateOnDraft } = this.parts;
    const send = async (resolve: (session: Session) => Promise<Invalidation>): Promise<void> => {
      const invalidation = await this.#withSession(resolve).catch(() => ALL);
      const quietly = (): Promise<void> => invalidator.invalidate(invalidation).catch(() => undefined);
      await quietly();
      if (strapi.db.inTransaction())
        await inStrapiTransaction(strapi, ({ onCommit }) => onCommit(() => void quietly()));
    };
    return {
      one: async (table, row) => {
        if (invalidateOnDraft || !isDraftRow(table, row))
          await send((session) => resolver.resolveElement(table, row, session));
      },
      many: ({ name }) =>
        send(
          async (session) => (await resolver.resolve([{ kind: 'table', table: name }], catalog, session)).invalidation,
        ),
    };
  }

  async #callersTransaction(): Promise<OpenTransaction | undefined> {
    const { strapi } = this.parts;
    if (!this.#watching) return undefined;
    const caller = strapi.db.inTransaction()
      ? await inStrapiTransaction(strapi, ({ trx }) => describeTransaction(trx))
      : currentContext().transaction;
    return caller?.open ? this.#watcher.transactionOn(await caller.connection) : undefined;
  }

  /** Joins the caller's transaction if there is one, since SQLite has no second connection. */
  #withSession<T>(use: (session: Session) => Promise<T>): Promise<T> {
    const { transaction } = currentContext();
    return awaitWith({ untracked: true }, async () => {
      if (this.#watching && transaction?.open)
        return use(heldSession(this.parts.strapi.db.connection, await transaction.connection, this.#dialect));
      return inStrapiTransaction(this.parts.strapi, ({ trx }) => use(sessionOf(trx, this.#dialect)));
    });
  }
}
