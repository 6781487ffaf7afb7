/** Which columns are hidden. A column that was hidden once stays so under any name, so it is known by its number. */
import { body } from '../../util/sql-quoting.js';
import { SAFE_SEARCH_PATH, type SqlNames } from './names.js';

/** A column's present name. A query of `pg_attribute` would give an old one to a transaction with an old snapshot. */
export const columnName = (relation: string, place: string): string =>
  `(pg_identify_object_as_address('pg_class'::regclass, ${relation}, ${place})).object_names[3]`;

/** What tells a table from another of its name, and from one that a dump has given the same oid. */
export const identityOf = ({ outbox }: SqlNames, relation: string): string =>
  `concat(${relation}, ' ', to_regclass(${outbox})::oid)`;

/** Every column of the table that `label` names. `given` adds to the names that are stored as hidden. */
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
  -- The feed's tables were emptied, and what they knew is left only here.
  IF known IS NULL AND NOT EXISTS (SELECT FROM ${s}.rail_feed) THEN known := ${s}.rail_known() -> label; END IF;
  -- Another table has taken the name, and lacks a hidden column. Any of its new columns may hold those values.
  has_vanished := known->>'identity' <> ${identityOf(names, 'target')} AND NOT present @> (known->>'hidden')::text[];
  RETURN QUERY SELECT c.at::integer, c.called, (lower(c.called COLLATE "C") = ANY (given) OR c.at = ANY (marked)
      OR c.called = ANY ((known->>'learned')::text[])
      OR has_vanished AND c.called <> ALL ((known->>'shown')::text[])) IS TRUE
    FROM unnest(present) WITH ORDINALITY c (called, at) WHERE c.called NOT LIKE '........pg.dropped.%';
END`)};`;
};

/** Marks the hidden columns of `label`, whose oid is `target`. Without a unique key, two writers never wait here. */
export const markHidden = ({ s }: SqlNames, label: string, given: string): string =>
  `INSERT INTO ${s}.rail_hidden SELECT target, c.place FROM ${s}.rail_columns(${label}, ${given}) c
        WHERE c.hidden AND NOT EXISTS (SELECT FROM ${s}.rail_hidden h WHERE h.relation = target AND h.place = c.place);`;
