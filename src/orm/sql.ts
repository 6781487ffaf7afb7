/**
 * Follows transactions by their statements. The ORMs' own notices mislead: Sequelize runs `afterCommit` when COMMIT
 * has failed, both ORMs give it for a savepoint, and neither sees PostgreSQL answer a COMMIT with ROLLBACK.
 */
import { RailError } from '../index.js';
import type { Records } from './bridge.js';
import type { RecordTransaction } from './held.js';

const BEGIN = /^\s*(BEGIN|START\s+TRANSACTION)\b/i;
const END = /^\s*(?:(COMMIT|END)|ROLLBACK|ABORT|PREPARE\s+TRANSACTION)\b/i;
const CHAIN = /\bAND\s+CHAIN\b/i;
const SAVEPOINT =
  /^\s*(?:(SAVEPOINT)|(?:(RELEASE)|ROLLBACK(?:\s+(?:WORK|TRANSACTION))?\s+TO)(?:\s+SAVEPOINT)?)\s+(?:["`]([^"`]+)["`]|([^\s;]+))/i;

/** Applies a statement about a savepoint, and returns which kind it was, if any. */
export function followSavepoint(transaction: RecordTransaction, sql: string) {
  const [statement, set, release, quoted, bare] = SAVEPOINT.exec(sql) ?? [];
  if (!statement) return;
  const kind = set ? 'savepoint' : release ? 'release' : 'rollbackTo';
  transaction[kind](quoted ?? bare!.toLowerCase());
  return kind;
}

export const isControl = (sql: string): boolean => BEGIN.test(sql) || END.test(sql) || SAVEPOINT.test(sql);

export interface Sessions {
  /** The transaction that a write joins. `busy` says that one is open, which may have begun before the adapter. */
  current(session: object, busy: boolean): RecordTransaction | undefined;
  /** Notes a control statement. `tag` is the command that PostgreSQL says it carried out. */
  ran(session: object, sql: string, succeeded: boolean, tag?: string): void;
}

/** A session is whatever object stands for one connection. */
export function followSessions(records: Records): Sessions {
  const open = new WeakMap<object, RecordTransaction | undefined>();
  return {
    current(session, busy) {
      if (busy && !open.has(session)) open.set(session, records.transaction());
      return open.get(session);
    },
    ran(session, sql, succeeded, tag) {
      const transaction = open.get(session);
      if (SAVEPOINT.test(sql)) {
        if (succeeded && transaction) followSavepoint(transaction, sql);
      } else if (BEGIN.test(sql)) {
        if (succeeded && !transaction) open.set(session, records.transaction());
      } else {
        open.set(session, succeeded && CHAIN.test(sql) ? records.transaction() : undefined);
        if (succeeded && END.exec(sql)?.[1] && tag !== 'ROLLBACK') transaction?.commit();
        else transaction?.rollback();
      }
    },
  };
}

/**
 * Gives a row if an upsert on table `$1` may return `xmax`, which is 0 for an inserted row and not for an updated one.
 * Asking for it on a view or a partitioned table would fail the write.
 */
export const HAS_XMAX = `SELECT 1 FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attname = 'xmax'
  WHERE c.oid = to_regclass($1) AND c.relkind = 'r' AND has_table_privilege(c.oid, 'SELECT')`;

export const upsertAction = (xmax: unknown) => (String(xmax) === '0' ? 'created' : 'updated');

/** The drivers of other databases begin and commit without a statement, so a rollback would go unseen. */
export function checkDatabase(type: string, supported: readonly string[]): void {
  if (supported.includes(type)) return;
  throw new RailError('UNSUPPORTED_DATABASE', `Cannot follow transactions on '${type}'. Use ${supported.join(', ')}`);
}
