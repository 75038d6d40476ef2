import { vi } from 'vitest';

/** The text of each round trip on the connection on which the action writes. */
export async function statementsOf({ db }, action) {
  const spy = vi.spyOn(Object.getPrototypeOf(db.connection.client), '_query');
  try {
    await action();
    const sent = spy.mock.calls.map(([connection, { sql }]) => ({ connection, sql }));
    const writer = sent.find(
      ({ sql }) => /^(?:update|delete|insert|with) /.test(sql) && !sql.includes('cache_flag_ledger'),
    );
    return sent.filter(({ connection }) => !writer || connection === writer.connection).map(({ sql }) => sql);
  } finally {
    spy.mockRestore();
  }
}
