import type { Core } from '@strapi/strapi';

import { isRecord } from '../core/support/guards';
import type { Row } from '../database/session';
import type { SavedBeside } from './schema/ignored-fields';
import type { SchemaState } from './schema/schema-state';
import type { Table } from './schema/tables';

export interface LifecycleHandlers {
  /**
   * One element was created, updated or deleted. `row` has only the fields that the writer selected.
   * For an update that sets a field in `ignoreFields`, `beside` says what else the update set.
   */
  one(table: Table, row: Row, beside?: SavedBeside): Promise<void>;
  /** Rows of the table were written, and the event does not say which. */
  many(table: Table, beside?: SavedBeside): Promise<void>;
}

interface LifecycleEvent {
  action: string;
  model: { uid: string };
  params?: { data?: unknown };
  result?: unknown;
}

function updatedFields({ action, params }: LifecycleEvent): string[] {
  const data = action.startsWith('afterUpdate') && isRecord(params?.data) ? params.data : {};
  return Object.keys(data).filter((field) => data[field] !== undefined);
}

/** Subscribes to the writes of every element type. Events come before COMMIT, so a write may still roll back. */
export function subscribeToLifecycles(
  strapi: Core.Strapi,
  { tables, ignored }: SchemaState,
  handlers: () => LifecycleHandlers,
): void {
  async function report(event: LifecycleEvent): Promise<void> {
    const { action, model, result } = event;
    const table = tables.of(model.uid);
    if (!table) return;
    const beside = ignored.savedBeside(table, updatedFields(event));
    if (beside === 'nothing') return;
    // `result` is null where the writer's `filters` hide the row that it wrote.
    if (action.endsWith('Many') || !isRecord(result) || result.id === undefined) return handlers().many(table, beside);

    const row = {
      id: result.id,
      document_id: result.documentId,
      published_at: result.publishedAt,
      folder_path: result.folderPath,
    };
    return handlers().one(table, row, beside);
  }

  strapi.db.lifecycles.subscribe({
    // Components are left out, because Strapi sends extra statements for a component that has a subscriber.
    models: tables.all().flatMap(({ role, uid }) => (role === 'element' ? uid : [])),
    afterCreate: report,
    afterUpdate: report,
    afterDelete: report,
    afterCreateMany: report,
    afterUpdateMany: report,
    afterDeleteMany: report,
  });
}
