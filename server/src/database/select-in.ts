import type { Row, Session } from './session';

const CHUNK = 1000;

/** Completes `select … where <column>` with `in (values)`. */
export async function selectIn(session: Session, start: string, values: Iterable<unknown>, end = ''): Promise<Row[]> {
  const all = [...new Set(values)];
  const rows: Row[] = [];
  for (let at = 0; at < all.length; at += CHUNK) {
    const chunk = all.slice(at, at + CHUNK);
    for (const row of (await session(`${start} in (${chunk.map(() => '?').join(', ')}) ${end}`, chunk)).rows)
      rows.push(row);
  }
  return rows;
}
