import type { Row, Session } from './session';

const CHUNK = 1000;

export function chunksOf<T>(list: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(list.length / size) }, (_, at) => list.slice(at * size, (at + 1) * size));
}

/** Completes `select … where <column>` with `in (values)`. */
export async function selectIn(session: Session, start: string, values: Iterable<unknown>, end = ''): Promise<Row[]> {
  const selects = chunksOf([...new Set(values)], CHUNK).map((chunk) =>
    session(`${start} in (${chunk.map(() => '?').join(', ')}) ${end}`, chunk),
  );
  return (await Promise.all(selects)).flatMap(({ rows }) => rows);
}
