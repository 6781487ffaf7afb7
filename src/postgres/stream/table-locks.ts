/** Finds out from a transaction's own locks which tables it has read, through views, functions and policies alike. */
import { RailError } from '../../index.js';
import { TABLE_BUSY, type SnapshotQuery } from '../../internal/change-stream.js';
import { textArray } from '../../util/sql-quoting.js';

/** How long a read waits for a table's lock, in milliseconds, before it gives its connection to someone else. */
export const LOCK_WAIT = 250;

const LOCK_NOT_AVAILABLE = '55P03';

/** The same text as `format('%I.%I', schema, table)`, by which the feed knows a table. */
const nameOf = (oid: string): string =>
  `(pg_catalog.pg_identify_object('pg_catalog.pg_class'::regclass, ${oid}, 0)).identity`;

/** The system catalogs have lower oids. */
const FIRST_OID = 12_000;

/**
 * Lists each locked table by name, and each index or view as ''. `TRUNCATE` and some forms of `ALTER TABLE` give a table
 * a new file, which looks empty to an older snapshot. Such a table is listed as null, as is one that the snapshot does
 * not know. This runs after every query, and a subquery is quicker to plan than a join.
 */
const LOCKED_TABLES = `SELECT pg_catalog.json_build_array(
  pg_catalog.current_setting('transaction_isolation') = 'repeatable read'
    AND pg_catalog.current_setting('transaction_read_only') = 'on',
  ARRAY(SELECT (SELECT CASE WHEN relkind NOT IN ('r', 'p', 'm', 'f') THEN ''
          WHEN relfilenode = coalesce(pg_catalog.pg_relation_filenode(oid), 0) THEN ${nameOf('oid')} END
        FROM pg_catalog.pg_class WHERE oid = relation)
    FROM pg_catalog.pg_lock_status()
    WHERE pid = pg_catalog.pg_backend_pid() AND locktype = 'relation' AND relation >= ${FIRST_OID}))::text`;

/** Resolves with the names of the tables that the transaction has read. Rejects if it may have read them wrongly. */
export async function lockedTables(query: SnapshotQuery): Promise<string[]> {
  const [row] = await query(LOCKED_TABLES);
  const [isInTransaction, names] = JSON.parse(row![0] as string) as [boolean, (string | null)[]];
  if (!isInTransaction) {
    throw new RailError(
      'INVALID_OPTION',
      'A live query ended the transaction that Rail runs it in. Do not begin, commit or roll back on its connection',
    );
  }
  if (names.includes(null)) throw new RailError(TABLE_BUSY, 'A table was truncated or rewritten during a read');
  return [...new Set(names as string[])].filter(Boolean);
}

/** Resolves with pairs of one of `tables` and a table that it is a partition or child of, at any depth. */
export async function parentTables(query: SnapshotQuery, tables: readonly string[]): Promise<[string, string][]> {
  const rows = await query(`WITH RECURSIVE parents (child, parent) AS (
      SELECT inhrelid, inhparent FROM pg_catalog.pg_inherits WHERE ${nameOf('inhrelid')} = ANY (${textArray(tables)})
      UNION SELECT child, inhparent FROM parents JOIN pg_catalog.pg_inherits ON inhrelid = parent)
    SELECT ${nameOf('child')} AS child, ${nameOf('parent')} AS parent FROM parents`);
  return rows as [string, string][];
}

/** Returns a lock timeout as `TABLE_BUSY`, and any other error as it is. Drizzle wraps the driver's errors. */
export function classifyLockTimeout(error: any): unknown {
  if ((error?.code ?? error?.cause?.code) !== LOCK_NOT_AVAILABLE) return error;
  return new RailError(TABLE_BUSY, 'Another transaction holds a lock on a table that a live list reads', {
    cause: error,
  });
}
