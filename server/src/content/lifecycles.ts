import type { Core } from '@strapi/strapi';

import { isRecord } from '../core/support/guards';
import type { Row } from '../database/session';
import type { Table, Tables } from './schema/tables';

export interface LifecycleHandlers {
  /** One element was created, updated or deleted. The row has only what the writer selected. */
  one(table: Table, row: Row): Promise<void>;
  /** Rows were written that the event does not name. */
  many(table: Table): Promise<void>;
}

interface LifecycleEvent {
  action: string;
  model: { uid: string };
  result?: unknown;
}

/** Subscribes to the writes of every element type. The events come before COMMIT, and also ahead of a rollback. */
export function subscribeToLifecycles(strapi: Core.Strapi, tables: Tables, handlers: LifecycleHandlers): void {
  async function report({ action, model, result }: LifecycleEvent): Promise<void> {
    const table = tables.of(model.uid);
    if (table?.role !== 'element') return;
    // `result` is null where the writer's `filters` hide the row that it wrote.
    if (action.endsWith('Many') || !isRecord(result) || result.id === undefined) return handlers.many(table);

    const row = {
      id: result.id,
      document_id: result.documentId,
      published_at: result.publishedAt,
      folder_path: result.folderPath,
    };
    return handlers.one(table, row);
  }

  strapi.db.lifecycles.subscribe({
    afterCreate: report,
    afterUpdate: report,
    afterDelete: report,
    afterCreateMany: report,
    afterUpdateMany: report,
    afterDeleteMany: report,
  });
}
