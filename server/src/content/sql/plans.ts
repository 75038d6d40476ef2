import { LRUCache } from 'lru-cache';

import type { Dialect } from '../../database/session';
import { type ReadShape, readShapeOf } from './read-shape';
import { sortByRelationShapeOf } from './sort-by-relation';
import { classify, sessionChangesIn, type Statement } from './statement';
import { type WriteShape, writeShapeOf } from './write-shape';

const REMEMBERED_CHARACTERS = 400_000;

/** Everything that the text of a statement says. Shapes are worked out when first asked for. */
export class Plan {
  readonly statement: Statement;
  readonly changes: ReturnType<typeof sessionChangesIn>;
  #read: { shape?: ReadShape } | undefined;
  #write: { shape?: WriteShape } | undefined;

  constructor(
    private readonly sql: string,
    dialect: Dialect,
  ) {
    this.statement = classify(sql, dialect);
    this.changes = sessionChangesIn(sql);
  }

  readShape(bindings: readonly unknown[]): ReadShape | undefined {
    if (this.statement.kind !== 'read' || !this.#fits(bindings)) return undefined;
    const { tokens } = this.statement;
    return (this.#read ??= { shape: readShapeOf(tokens) ?? sortByRelationShapeOf(tokens) }).shape;
  }

  writeShape(bindings: readonly unknown[]): WriteShape | undefined {
    if (this.statement.kind !== 'write' || !this.#fits(bindings)) return undefined;
    return (this.#write ??= { shape: writeShapeOf(this.statement, this.sql) }).shape;
  }

  /**
   * Whether the call has as many bindings as were parsed. Drivers disagree on whether a `?` in a string is a binding.
   */
  #fits(bindings: readonly unknown[]): boolean {
    const last = 'tokens' in this.statement ? this.statement.tokens.at(-1) : undefined;
    return last !== undefined && last.bindingsBefore + Number(last.type === 'binding') === bindings.length;
  }
}

export function createPlanner(dialect: Dialect): (sql: string) => Plan {
  const plans = new LRUCache<string, Plan>({
    maxSize: REMEMBERED_CHARACTERS,
    sizeCalculation: (_plan, sql) => sql.length + 1,
    memoMethod: (sql) => new Plan(sql, dialect),
  });
  return (sql) => plans.memo(sql);
}
