import { type Dialect } from '../../database/session';
import { type References, referencesOf } from './references';
import { is, type Token, tokenize, words } from './tokens';

export interface Query extends References {
  readonly kind: 'read' | 'write';
  readonly tokens: readonly Token[];
  /** The tables that the query may change. */
  readonly targets: readonly string[];
}

/** A statement that is not understood, and so may do anything. */
export interface Unclassified {
  readonly kind: 'unclassified';
  /** Whether the statement may begin or end a transaction. */
  readonly controlsTransaction: boolean;
  /** Whether the statement is a single `create`, which leaves the rows of existing tables as they are. */
  readonly isCreation?: boolean;
  /** True for MySQL's `lock tables`, and false for its `unlock tables`. */
  readonly locksTables?: boolean;
}

export type Statement =
  | Query
  | { readonly kind: 'begin' | 'commit' | 'rollback' }
  | { readonly kind: 'savepoint' | 'rollback-to'; readonly name: string }
  /** Changes no rows. With `returnsRows`, the statement returns data that comes from no table, as `show` does. */
  | { readonly kind: 'harmless'; readonly returnsRows: boolean }
  | Unclassified;

const SILENT = words('set release reset lock listen unlisten notify kill vacuum checkpoint reindex deallocate');
const ANSWERING = words('show pragma describe desc explain analyze');
const QUERIES = words('select with values table ( insert replace update delete');
const TRANSACTION_CONTROL = words('begin start commit end rollback abort prepare');

function isWriteVerb(token: Token, at: number, tokens: readonly Token[]): boolean {
  if (is(tokens[at - 1], '.', 'for', 'key', 'do')) return false;
  return is(token, 'update', 'delete', 'merge') || (is(token, 'insert', 'replace') && !is(tokens[at + 1], '('));
}

function queryOf(tokens: readonly Token[]): Query | undefined {
  const references = referencesOf(tokens);
  const verbs = tokens.filter(isWriteVerb);
  const hasInto = tokens.some((token) => is(token, 'into'));
  if (verbs.length === 0) return hasInto ? undefined : { ...references, kind: 'read', tokens, targets: [] };

  // An insert names its target first. The joined forms of update and delete may change any table that they name.
  const [first] = tokens;
  const inserts = is(first, 'insert', 'replace');
  const targets = inserts ? references.tables.slice(0, 1) : references.tables;
  const understood = references.complete && targets.length > 0 && (hasInto || !inserts);
  return understood ? { ...references, kind: 'write', tokens, targets } : undefined;
}

function classifyOne(tokens: readonly Token[]): Statement | undefined {
  const [first, second] = tokens;
  const name = tokens.at(-1)?.text ?? '';
  if (!first) return { kind: 'harmless', returnsRows: false };
  if (QUERIES.has(first.text)) return queryOf(tokens);
  if (tokens.some((token) => is(token, 'autocommit', 'chain', 'prepared', 'statement', 'atomic'))) return undefined;

  if (is(first, 'begin') || (is(first, 'start') && is(second, 'transaction'))) return { kind: 'begin' };
  if (is(first, 'commit', 'end')) return { kind: 'commit' };
  if (is(first, 'savepoint')) return { kind: 'savepoint', name };
  if (is(first, 'rollback', 'abort')) {
    return tokens.some((token) => is(token, 'to')) ? { kind: 'rollback-to', name } : { kind: 'rollback' };
  }
  if (SILENT.has(first.text)) return { kind: 'harmless', returnsRows: false };
  // `explain analyze` runs its statement.
  return ANSWERING.has(first.text) && !tokens.some(isWriteVerb) ? { kind: 'harmless', returnsRows: true } : undefined;
}

export function classify(sql: string, dialect: Dialect): Statement {
  const tokens = tokenize(sql, dialect);
  if (!tokens || tokens.some((token) => is(token, ';'))) return { kind: 'unclassified', controlsTransaction: true };

  const [first] = tokens;
  // MySQL commits implicitly before most DDL statements, and when tables are locked or unlocked.
  if (dialect === 'mysql' && is(first, 'lock', 'unlock'))
    return { kind: 'unclassified', controlsTransaction: true, locksTables: is(first, 'lock') };
  const controlsTransaction = dialect === 'mysql' || TRANSACTION_CONTROL.has(first?.text ?? '');
  return classifyOne(tokens) ?? { kind: 'unclassified', controlsTransaction, isCreation: is(first, 'create') };
}

/** Whether the statement may change its connection's search path or role. A false positive only costs cache hits. */
export function sessionChangesIn(sql: string): { path: boolean; role: boolean } {
  const setting = /(?:^|;)\s*(?:set|use)\b|\bset_config\b/i.test(sql) ? sql : '';
  return {
    path: /\bsearch_path\b|\bset\s+(?:\w+\s+)?schema\b|(?:^|;)\s*use\b/i.test(setting),
    role: /\b(?:role|authorization|set_config)\b/i.test(setting),
  };
}
