/** Saves round trips: on PostgreSQL, the plugin's statements that are asked for at the same moment travel together. */
import type { Dialect, Outcome, Session } from './session';

interface Statement {
  readonly sql: string;
  readonly bindings: readonly unknown[];
}

/** Text that means the same between quotes under any setting, and holds nothing that knex takes for a placeholder. */
const isPlain = (value: unknown): boolean =>
  (typeof value === 'string' || typeof value === 'number') && /^[\w%.:-]*$/.test(String(value));

/** Several statements in one message cannot have bindings. */
function withLiterals({ sql, bindings }: Statement): string {
  let at = 0;
  return sql.replaceAll('?', () => `'${String(bindings[at++])}'`);
}

async function send(session: Session, dialect: Dialect, group: readonly Statement[]): Promise<readonly Outcome[]> {
  if (dialect === 'postgres' && group.length > 1 && group.every(({ bindings }) => bindings.every(isPlain)))
    return (await session(group.map(withLiterals).join('; '))).ofEach ?? [];

  const outcomes: Outcome[] = [];
  for (const { sql, bindings } of group) outcomes.push(await session(sql, bindings));
  return outcomes;
}

/** Each call must be one statement. They run in the order of the calls, and those of one moment fail together. */
export function joinedSession(session: Session, dialect: Dialect): Session {
  let last: Promise<unknown> = Promise.resolve();
  let waiting: { group: Statement[]; outcomes: Promise<readonly Outcome[]> } | undefined;

  return async (sql, bindings = []) => {
    if (!waiting) {
      const group: Statement[] = [];
      const outcomes = last.then(() => {
        waiting = undefined;
        return send(session, dialect, group);
      });
      waiting = { group, outcomes };
      last = outcomes.catch(() => undefined);
    }
    const index = waiting.group.push({ sql, bindings }) - 1;
    const outcome = (await waiting.outcomes)[index];
    if (!outcome) throw new Error('The database gave fewer results than there were statements.');
    return outcome;
  };
}

/** Sends `first` along with the next statement of a joined session, if there ever is one. */
export function startingWith(session: Session, first: string): Session {
  let isSent = false;
  return async (sql, bindings) => {
    if (isSent) return session(sql, bindings);
    isSent = true;
    return (await Promise.all([session(first), session(sql, bindings)]))[1];
  };
}
