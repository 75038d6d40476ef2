import { until } from './processes.mjs';

/** Waits until every writer has left the ledger, or has been found overdue by one of the requests that `read` makes. */
export function untilNoWriter(knex, read = () => undefined) {
  return until('the writers to leave', async () => {
    await read();
    return !(await knex('cache_flag_ledger').where({ kind: 'writer' }).first());
  });
}
