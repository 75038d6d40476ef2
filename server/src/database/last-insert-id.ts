import type { Dialect, Session } from './session';

/**
 * The plugin's own inserts replace the id that `last_insert_rowid()` and `last_insert_id()` give. Call this before
 * them, and call the result afterwards to put the app's id back. PostgreSQL's `lastval()` cannot be set.
 */
export async function keepLastInsertId(session: Session, dialect: Dialect): Promise<() => Promise<void>> {
  if (dialect === 'postgres') return () => Promise.resolve();
  const { rows } = await session(`select ${dialect === 'sqlite' ? 'last_insert_rowid' : 'last_insert_id'}() as id`);
  const id = BigInt(String(rows[0]?.id));

  return async () => {
    if (dialect === 'mysql') {
      await session(`do last_insert_id(${id})`);
      return;
    }
    // SQLite sets it only by an insert.
    await session('create temp table if not exists cache_flag_last_id (id integer primary key, only_row unique)');
    await session(`insert or replace into temp.cache_flag_last_id values (${id}, 1)`);
  };
}
