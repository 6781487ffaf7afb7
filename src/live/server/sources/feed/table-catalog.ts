/** What the database says of a table. */
import type { ChangeStream } from '../../../../internal/change-stream.js';

export interface CatalogColumn {
  name: string;
  /** With domains resolved: a name in pg_catalog, `anyenum`, or a name with its schema. */
  type: string;
  /** Its place in the primary key, from 1. */
  key: number | null;
  /** False under a collation that takes different texts for equal. */
  isExact: boolean;
  /** False for json and composite types, where a change does not show whether `IS NULL` holds. */
  hasPlainNull: boolean;
  /** False for arrays and the like, which have no text that both ends would sort alike. */
  isScalar: boolean;
}

export interface CatalogTable {
  columns: CatalogColumn[];
  hasRowSecurity: boolean;
  /** Whether other tables inherit from it, partitions aside. */
  hasChildTables: boolean;
}

const DESCRIBE = `WITH RECURSIVE resolved AS (
  SELECT attrelid, attnum, attname, attcollation, atttypid AS type FROM pg_attribute
    WHERE attrelid = to_regclass($1::text) AND attnum > 0 AND NOT attisdropped
  UNION ALL
  SELECT attrelid, attnum, attname, attcollation, typbasetype FROM resolved JOIN pg_type t ON t.oid = type AND typtype = 'd'
) SELECT json_build_object(
  'columns', (SELECT coalesce(json_agg(json_build_object(
      'name', attname,
      'type', CASE WHEN typtype = 'e' THEN 'anyenum' WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text
        ELSE typnamespace::regnamespace::text || '.' || typname END,
      'key', (SELECT array_position(conkey, attnum) FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p'),
      'isExact', coalesce((SELECT collisdeterministic FROM pg_collation c WHERE c.oid = attcollation), true),
      'hasPlainNull', typtype <> 'c' AND typname NOT IN ('json', 'jsonb'),
      'isScalar', typcategory NOT IN ('A', 'C', 'R') AND typname NOT IN ('json', 'jsonb')) ORDER BY attnum), '[]')
    FROM resolved JOIN pg_type t ON t.oid = type AND typtype <> 'd'),
  'hasRowSecurity', coalesce(row_security_active(to_regclass($1::text)::oid), false),
  'hasChildTables', EXISTS (SELECT FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid
    WHERE inhparent = to_regclass($1::text) AND NOT relispartition))::text`;

export const describeTable = async (stream: ChangeStream, source: string): Promise<CatalogTable> =>
  JSON.parse(await stream.query(DESCRIBE, [source]));
