/** The queries with which a reader learns the state and the columns of its tables. */
import { literal, textArray } from '../../util/sql-quoting.js';

export type TableFault = 'missing' | 'removed' | 'triggers' | 'inherited';

export interface TableState {
  fault: TableFault | null;
  /** A hash of the table's facts. See ../sql/facts.ts. */
  facts: string;
  missesReplicas: boolean;
  /** Whether the reader's role has the rights of the table's owner. */
  isOwned: boolean;
  /** Whether the stored facts were out of date. The check may not have updated them yet. */
  wasOutdated?: boolean;
}

export interface CheckResult {
  /** One fingerprint for each source, or `null` in format 2. */
  fingerprints: string[] | null;
  /** The states of the sources that were checked. */
  states: Record<string, TableState>;
  /** The sources whose row-level security applies to the reader's role. */
  filtered: string[];
}

interface CheckOptions {
  format: number;
  sources: readonly string[];
  /** For each source, its fingerprint when it was last checked. A source that still has it is skipped. */
  checked: readonly string[];
  willRepair: boolean;
}

/** Selects a `CheckResult` as JSON. `rail_watch_deletes` comes last, because it may lock the outbox. */
export function checkSql(s: string, { format, sources, checked, willRepair }: CheckOptions): string {
  return `SELECT jsonb_build_object('fingerprints', prints,
      'filtered', ARRAY(SELECT source FROM unnest(sources) source WHERE row_security_active(to_regclass(source))),
      'states', (SELECT coalesce(jsonb_object_agg(key, value || jsonb_build_object('isOwned',
          (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = to_regclass(key)))), '{}')
        FROM jsonb_each(${s}.rail_check(ARRAY(SELECT source FROM unnest(sources, prints, ${textArray(checked)})
          given (source, present, known) WHERE (present = known) IS NOT TRUE), ${willRepair})))
      ${format > 2 ? `, 'deletes', ${s}.rail_watch_deletes()::text` : ''})::text
    FROM (SELECT sources, ${format > 2 ? `${s}.rail_fingerprints(sources)` : 'NULL::text[]'} AS prints
      FROM (SELECT ${textArray(sources)} AS sources) listed OFFSET 0) printed`;
}

/** Selects a table's `TableColumn`s as JSON. */
export function describeSql(s: string, format: number, source: string): string {
  const hidden = format > 1 ? `SELECT place FROM ${s}.rail_columns(${literal(source)}) WHERE hidden` : '0';
  return `WITH RECURSIVE resolved AS (
      SELECT attrelid, attnum, attname, attgenerated, atttypid AS type, 0 AS depth FROM pg_attribute
        WHERE attrelid = to_regclass(${literal(source)}) AND attnum > 0 AND NOT attisdropped
      UNION ALL
      SELECT attrelid, attnum, attname, attgenerated, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END, depth + 1
        FROM resolved JOIN pg_type t ON t.oid = type WHERE typtype = 'd' OR (typcategory = 'A' AND typelem <> 0)
    ) SELECT coalesce(jsonb_agg(jsonb_build_object('name', attname, 'type', type::bigint, 'hidden', attnum IN (${hidden}),
        'virtual', attgenerated = 'v', 'composite', (SELECT typtype = 'c' FROM pg_type WHERE oid = type), 'key', EXISTS (
        SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p' AND attnum = ANY (conkey))) ORDER BY attnum), '[]')::text
      FROM (SELECT DISTINCT ON (attnum) * FROM resolved ORDER BY attnum, depth DESC) columns`;
}
