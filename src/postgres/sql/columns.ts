/** Decides which columns are hidden. A hidden column is remembered by its number, so it stays hidden when renamed. */
import { body } from '../../util/sql-quoting.js';
import { SAFE_SEARCH_PATH, type SqlNames } from './names.js';

/** A column's current name. `pg_attribute` would show its old name to a transaction that has an old snapshot. */
export const columnName = (relation: string, place: string): string =>
  `(pg_identify_object_as_address('pg_class'::regclass, ${relation}, ${place})).object_names[3]`;

/**
 * Returns SQL for a table's identity. The outbox's oid is included because a restored table can get the oid that
 * another one had.
 */
export const identityOf = ({ outbox }: SqlNames, relation: string): string =>
  `concat(${relation}, ' ', to_regclass(${outbox})::oid)`;

/** Lists the columns of the table that `label` names. `given` holds names to hide besides the stored ones. */
export const columns = (names: SqlNames): string => {
  const { s, outbox } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_columns(label text, given text[] DEFAULT '{}')
RETURNS TABLE (place integer, name text, hidden boolean) LANGUAGE plpgsql STABLE SECURITY DEFINER
${SAFE_SEARCH_PATH} AS ${body(`
DECLARE
  target oid := to_regclass(label);
  present text[] := '{}';
  marked integer[];
  known jsonb;
  has_vanished boolean;
BEGIN
  LOOP
    name := ${columnName('target', 'cardinality(present) + 1')};
    EXIT WHEN name IS NULL;
    present := present || name;
  END LOOP;
  SELECT given || w.hidden, t.known, ARRAY(SELECT h.place FROM ${s}.rail_hidden h
      WHERE h.relation = target AND (SELECT home FROM ${s}.rail_feed) = to_regclass(${outbox}))
    INTO given, known, marked FROM (SELECT) one
    LEFT JOIN ${s}.rail_sources w ON w.source = label LEFT JOIN ${s}.rail_tables t ON t.source = label;
  -- If the feed's tables were emptied, rail_known has the only record of what is hidden.
  IF known IS NULL AND NOT EXISTS (SELECT FROM ${s}.rail_feed) THEN known := ${s}.rail_known() -> label; END IF;
  -- If another table has taken the name and lacks a hidden column, any of its new columns may hold those values.
  has_vanished := known->>'identity' <> ${identityOf(names, 'target')} AND NOT present @> (known->>'hidden')::text[];
  marked := marked || ARRAY(SELECT c.at::integer FROM unnest(present) WITH ORDINALITY c (called, at)
    WHERE lower(c.called COLLATE "C") = ANY (given) OR c.called = ANY ((known->>'learned')::text[])
      OR has_vanished AND c.called <> ALL ((known->>'shown')::text[]));
  -- A column that is generated from a hidden one reveals it. PostgreSQL 14 records that dependency for the column,
  -- and later versions for its expression.
  marked := marked || ARRAY(SELECT e.adnum::integer FROM pg_attrdef e WHERE e.adrelid = target AND EXISTS (
    SELECT FROM pg_depend d WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = target AND d.refobjsubid = ANY (marked)
      AND (d.classid, d.objid, d.objsubid) IN (('pg_attrdef'::regclass, e.oid, 0), ('pg_class'::regclass, target, e.adnum))));
  RETURN QUERY SELECT c.at::integer, c.called, c.at = ANY (marked)
    FROM unnest(present) WITH ORDINALITY c (called, at) WHERE c.called NOT LIKE '........pg.dropped.%';
END`)};`;
};

/** Records the hidden columns of `label`, whose oid is `target`. The table has no unique key, so writers never wait. */
export const markHidden = ({ s }: SqlNames, label: string, given: string): string =>
  `INSERT INTO ${s}.rail_hidden SELECT target, c.place FROM ${s}.rail_columns(${label}, ${given}) c
        WHERE c.hidden AND NOT EXISTS (SELECT FROM ${s}.rail_hidden h WHERE h.relation = target AND h.place = c.place);`;
