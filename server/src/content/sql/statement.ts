import { type Dialect } from '../../database/session';
import { type References, referencesOf } from './references';
import { is, type Token, tokenize, words } from './tokens';

export interface Query extends References {
  readonly kind: 'read' | 'write';
  readonly tokens: readonly Token[];
  /** The tables that it may change. */
  readonly targets: readonly string[];
  /** Whether it is a read that takes row locks. */
  readonly locks?: boolean;
}

/** READ UNCOMMITTED counts as READ COMMITTED, which it equals in its locks. */
export type IsolationLevel = 'read committed' | 'repeatable read' | 'serializable';

export function isolationLevelIn(text: string): IsolationLevel {
  if (/committed/i.test(text)) return 'read committed';
  return /serializable/i.test(text) ? 'serializable' : 'repeatable read';
}

/** A `set` that names the isolation level: for the next transaction alone, or in some other way. */
export type IsolationSetting = { readonly of: 'next'; readonly level: IsolationLevel } | { readonly of: 'session' };

export type Statement =
  | Query
  | { readonly kind: 'begin' | 'commit' | 'rollback' }
  | { readonly kind: 'savepoint' | 'rollback-to'; readonly name: string }
  /** Changes no rows. With `returnsRows`, it gives something that no table holds. */
  | { readonly kind: 'harmless'; readonly returnsRows: boolean; readonly setsIsolation?: IsolationSetting }
  /** May do anything. With `controlsTransaction`, that includes beginning or ending a transaction. */
  | { readonly kind: 'unclassified'; readonly controlsTransaction: boolean; readonly locksTables?: boolean };

const SILENT = words('release reset lock listen unlisten notify kill vacuum checkpoint reindex deallocate');
const ANSWERING = words('show pragma describe desc explain analyze');
const QUERIES = words('select with values table ( insert replace update delete');
const DEFINITIONS = words('create alter drop truncate rename');

function isWriteVerb(token: Token, at: number, tokens: readonly Token[]): boolean {
  if (is(tokens[at - 1], '.', 'for', 'key', 'do')) return false;
  return is(token, 'update', 'delete', 'merge') || (is(token, 'insert', 'replace') && !is(tokens[at + 1], '('));
}

function queryOf(tokens: readonly Token[]): Query | undefined {
  const references = referencesOf(tokens);
  const verbs = tokens.filter(isWriteVerb);
  const hasInto = tokens.some((token) => is(token, 'into'));
  if (verbs.length === 0)
    return hasInto
      ? undefined
      : { ...references, kind: 'read', tokens, targets: [], locks: tokens.some((token) => is(token, 'for', 'lock')) };

  // An insert names its target first. The joined forms of update and delete may change any table that they name.
  const [first] = tokens;
  const inserts = is(first, 'insert', 'replace');
  const targets = inserts ? references.tables.slice(0, 1) : references.tables;
  const understood = references.complete && targets.length > 0 && (hasInto || !inserts);
  return understood ? { ...references, kind: 'write', tokens, targets } : undefined;
}

function isolationSettingOf(tokens: readonly Token[]): IsolationSetting | undefined {
  if (!tokens.some((token) => is(token, 'isolation', 'tx_isolation', 'transaction_isolation'))) return undefined;
  const isForNext = is(tokens[1], 'transaction') || (is(tokens[1], '@') && !is(tokens[4], '.'));
  if (!isForNext) return { of: 'session' };
  return { of: 'next', level: isolationLevelIn(tokens.map(({ text }) => text).join(' ')) };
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
  if (is(first, 'set')) return { kind: 'harmless', returnsRows: false, setsIsolation: isolationSettingOf(tokens) };
  if (SILENT.has(first.text)) return { kind: 'harmless', returnsRows: false };
  // `explain analyze` runs its statement.
  return ANSWERING.has(first.text) && !tokens.some(isWriteVerb) ? { kind: 'harmless', returnsRows: true } : undefined;
}

export function classify(sql: string, dialect: Dialect): Statement {
  const tokens = tokenize(sql, dialect);
  if (!tokens || tokens.some((token) => is(token, ';'))) return { kind: 'unclassified', controlsTransaction: true };

  const [first] = tokens;
  if (dialect === 'mysql' && is(first, 'lock', 'unlock'))
    return { kind: 'unclassified', controlsTransaction: true, locksTables: is(first, 'lock') };
  // MySQL commits before most definitions.
  return (
    classifyOne(tokens) ?? {
      kind: 'unclassified',
      controlsTransaction: dialect === 'mysql' || !DEFINITIONS.has(first?.text ?? ''),
    }
  );
}
