/** Reads a table's description from the system catalogs. */
import type { ChangeStream } from '../../../../internal/change-stream.js';
import { literal } from '../../../../util/sql-quoting.js';

export interface CatalogColumn {
  name: string;
  /** With domains resolved: a name in pg_catalog, `anyenum`, or a name with its schema. */
  type: string;
  /** The oid of that type. */
  typeId: number;
  /** If the column is a domain over an enum, the enum's name. Such a column must be cast before it can be compared. */
  baseEnum: string | null;
  /** Its position in the primary key, from 1. */
  key: number | null;
  /** False under a collation that considers different texts equal. */
  isExact: boolean;
  /** False for JSON and composite types, where a change does not show whether `IS NULL` holds. */
  hasPlainNull: boolean;
  /** False for arrays and similar types, which cannot be part of a list's key. */
  isScalar: boolean;
  /** Whether its values may contain the type `json`, which accepts text that `jsonb` rejects. */
  mayHoldJson: boolean;
}

export interface CatalogTable {
  columns: CatalogColumn[];
  hasRowSecurity: boolean;
  /** Whether other tables inherit from it, not counting partitions. */
  hasChildTables: boolean;
}

const describeSql = (table: string): string => `WITH RECURSIVE resolved AS (
  SELECT attrelid, attnum, attname, attcollation, atttypid, atttypid AS type FROM pg_attribute
    WHERE attrelid = ${table} AND attnum > 0 AND NOT attisdropped
  UNION ALL
  SELECT attrelid, attnum, attname, attcollation, atttypid, typbasetype
    FROM resolved JOIN pg_type t ON t.oid = type AND typtype = 'd'
) SELECT json_build_object(
  'columns', (SELECT coalesce(json_agg(json_build_object(
      'name', attname,
      'type', CASE WHEN typtype = 'e' THEN 'anyenum' WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text
        ELSE typnamespace::regnamespace::text || '.' || typname END,
      'typeId', type::bigint,
      'baseEnum', CASE WHEN typtype = 'e' AND type <> atttypid THEN format('%s.%I', typnamespace::regnamespace, typname) END,
      'key', (SELECT array_position(conkey, attnum) FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p'),
      'isExact', coalesce((SELECT collisdeterministic FROM pg_collation c WHERE c.oid = attcollation), true),
      'hasPlainNull', typtype <> 'c' AND typname NOT IN ('json', 'jsonb'),
      'isScalar', typcategory NOT IN ('A', 'C', 'R') AND typname NOT IN ('json', 'jsonb'),
      'mayHoldJson', typtype = 'c' OR typname IN ('json', '_json')
        OR EXISTS (SELECT FROM pg_type element WHERE element.oid = t.typelem AND element.typtype = 'c')) ORDER BY attnum), '[]')
    FROM resolved JOIN pg_type t ON t.oid = type AND typtype <> 'd'),
  'hasRowSecurity', coalesce(row_security_active(${table}::oid), false),
  'hasChildTables', EXISTS (SELECT FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid
    WHERE inhparent = ${table} AND NOT relispartition))::text`;

export const describeTable = async (stream: ChangeStream, source: string): Promise<CatalogTable> =>
  JSON.parse(await stream.readCatalog(describeSql(`to_regclass(${literal(source)})`)));
