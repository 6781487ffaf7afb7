/** Tells from the text of a statement what it may do to a transaction. */
import type { RecordTransaction } from '../bridge/transaction-buffer.js';

/**
 * - `plain` reads or writes rows.
 * - `call` runs statements that cannot be seen from here.
 * - `mixed` is several statements, of which one controls the transaction.
 * - `other` is the rest, such as DDL, which commits on MySQL.
 */
export type StatementKind = 'begin' | 'commit' | 'rollback' | 'savepoint' | 'plain' | 'call' | 'mixed' | 'other';

const SAVEPOINT =
  /^(?:(SAVEPOINT)|(?:(RELEASE)|ROLLBACK(?:\s+(?:WORK|TRANSACTION))?\s+TO)(?:\s+SAVEPOINT)?)\s+(?:["`]([^"`]+)["`]|([^\s;]+))/i;

const KINDS: [StatementKind, RegExp][] = [
  ['plain', /^($|\(|(SELECT|INSERT|UPDATE|DELETE|REPLACE|MERGE|WITH|VALUES|SHOW|EXPLAIN|PRAGMA|DO)\b)/i],
  ['savepoint', SAVEPOINT],
  ['call', /^(CALL|EXECUTE|XA|BEGIN\s+NOT\s+ATOMIC)\b/i],
  ['begin', /^(BEGIN|START\s+TRANSACTION)\b/i],
  ['commit', /^(COMMIT|END)\b/i],
  ['rollback', /^(ROLLBACK|ABORT|PREPARE\s+TRANSACTION)\b/i],
];

const LEADING_COMMENTS = /^(?:\s+|(?:--|#).*|\/\*[^]*?\*\/)*/;
const QUOTED = /'[^']*'|"[^"]*"|`[^`]*`|\$(\w*)\$[^]*?\$\1\$|--.*|\/\*[^]*?\*\//g;

export const withoutComments = (sql: string): string => sql.replace(LEADING_COMMENTS, '');

const kindOfOne = (sql: string): StatementKind => KINDS.find(([, start]) => start.test(sql))?.[0] ?? 'other';

export function kindOf(sql: string): StatementKind {
  const parts = /;\s*\S/.test(sql) ? sql.replace(QUOTED, ' x ').split(';') : [];
  // A comment was replaced with `x` above, so leading ones are removed here.
  const statements = parts.map((part) => part.replace(/^(\s|x\b)*/, '')).filter(Boolean);
  if (statements.length < 2) return kindOfOne(withoutComments(sql));
  const kinds = statements.map(kindOfOne).filter((kind) => kind !== 'plain');
  if (!kinds.length) return 'plain';
  return kinds.every((kind) => kind === 'other' || kind === 'call') ? 'call' : 'mixed';
}

/** Whether a statement may change the schema, the grants or the connection's role. */
export function mayChangeAccess(kind: StatementKind, sql: string): boolean {
  if (kind === 'plain') return /\bset_config\b|^\s*DO\b/i.test(sql);
  if (kind === 'other') return !/^SET\s+(TRANSACTION|(SESSION\s+)?autocommit|CONSTRAINTS)\b/i.test(sql);
  return kind === 'call' || kind === 'mixed';
}

export const isChained = (sql: string): boolean => /\bAND\s+CHAIN\b/i.test(sql);

/**
 * Applies a savepoint statement to `transaction`, and returns its kind, or `undefined` for any other statement. Only
 * PostgreSQL treats a quoted name as case-sensitive.
 */
export function followSavepoint(transaction: RecordTransaction, sql: string, isCaseSensitive = true) {
  const [statement, set, release, quoted, bare] = SAVEPOINT.exec(withoutComments(sql)) ?? [];
  if (!statement) return;
  const kind = set ? 'savepoint' : release ? 'release' : 'rollbackTo';
  transaction[kind](quoted && isCaseSensitive ? quoted : (quoted ?? bare!).toLowerCase());
  return kind;
}
