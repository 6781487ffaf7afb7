/** What runs in a writer's transaction: the trigger, and the function for the application's own events. */
import { body } from '../../util/sql-quoting.js';
import { wakeReaders } from './notify.js';
import { columnName, identityOf, markHidden } from './columns.js';
import { EVENTS, MAX_CHANGE_BYTES, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

/** So that the session's settings change no value. */
const FIXED = `${SAFE_SEARCH_PATH} SET extra_float_digits = 3 SET bytea_output = hex
SET IntervalStyle = postgres SET DateStyle = ISO`;

/**
 * A sequence that was set back gives ids that are taken. This stays outside any block that catches errors, where each
 * row would use up a transaction id.
 */
export const append = ({ s }: SqlNames, values: string): string => `LOOP
    INSERT INTO ${s}.rail_outbox (source, operation, new_row, old_row) VALUES (${values}) ON CONFLICT DO NOTHING;
    EXIT WHEN FOUND;
  END LOOP;`;

/** It runs as its owner, so writers need no rights on the outbox. Its arguments are the table and the names to hide. */
export const capture = (names: SqlNames): string => {
  const { s, outbox } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_capture() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
${FIXED} AS ${body(`
DECLARE
  target oid;
  known jsonb;
  place integer;
  concealed text[] := '{}';
  new_json jsonb;
  old_json jsonb;
  new_text text;
  old_text text;
  silent boolean;
BEGIN
  IF to_regclass(${outbox}) IS NULL THEN RETURN NULL; END IF;
  BEGIN
    -- A restore or a subscription that brings the outbox too would find its ids taken.
    IF current_setting('session_replication_role') = 'replica' THEN
      IF NOT EXISTS (SELECT FROM ${s}.rail_feed WHERE home = to_regclass(${outbox}))
        OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = to_regclass(${outbox})) THEN RETURN NULL; END IF;
    END IF;
    -- The feed follows the name, so a table that has lost it is not heard.
    target := to_regclass(TG_ARGV[0]);
    IF TG_RELID IS DISTINCT FROM target THEN
      IF TG_LEVEL <> 'ROW' OR target IS NULL THEN RETURN NULL; END IF;
      IF pg_partition_root(TG_RELID) IS DISTINCT FROM target THEN
        IF NOT EXISTS (SELECT FROM pg_partition_ancestors(TG_RELID) WHERE relid = target
          UNION ALL SELECT FROM pg_inherits WHERE inhrelid = TG_RELID AND inhparent = target) THEN RETURN NULL; END IF;
      END IF;
    END IF;
    ${wakeReaders(names)}

    IF TG_LEVEL = 'ROW' THEN
      known := ${s}.rail_known() -> TG_ARGV[0];
      IF known->>'identity' = ${identityOf(names, 'target')} THEN
        FOREACH place IN ARRAY (known->>'places')::integer[] LOOP
          concealed := concealed || ${columnName('target', 'place')};
        END LOOP;
      ELSE
        known := NULL;
      END IF;
      -- A partition that no check has seen leaves word, in case it is gone or emptied by the next.
      IF TG_RELID <> target AND (known->'members'->>TG_RELID::text) IS NULL THEN
        INSERT INTO ${s}.rail_strangers SELECT TG_ARGV[0], concat('file ', TG_RELID, ' ', pg_relation_filenode(TG_RELID))
          EXCEPT SELECT * FROM ${s}.rail_strangers;
      END IF;
      new_json := to_jsonb(NEW) - concealed;
      old_json := to_jsonb(OLD) - concealed;
      -- Only between a migration and the next check does the row have columns that are not known to be safe.
      IF (known->>'given' = TG_ARGV[1] AND coalesce(new_json, old_json) - (known->>'shown')::text[] = '{}') IS NOT TRUE THEN
        concealed := ARRAY(SELECT name FROM ${s}.rail_columns(TG_ARGV[0], TG_ARGV[1]::text[]) WHERE hidden);
        new_json := new_json - concealed;
        old_json := old_json - concealed;
        IF concealed <> '{}' THEN ${markHidden(names, 'TG_ARGV[0]', 'TG_ARGV[1]::text[]')} END IF;
      END IF;
      new_text := new_json;
      old_text := old_json;
    END IF;
  EXCEPTION WHEN OTHERS OR assert_failure THEN
    -- Some value has no JSON form. If it is a hidden one, the rest still do. Else the write is told without its row.
    BEGIN
      EXECUTE format('SELECT CASE WHEN $3 <> ''DELETE'' THEN (SELECT to_jsonb(r.*) FROM (SELECT %s) r) END,
          CASE WHEN $3 <> ''INSERT'' THEN (SELECT to_jsonb(r.*) FROM (SELECT %s) r) END',
          string_agg(format('($1).%I', name), ', '), string_agg(format('($2).%I', name), ', '))
        FROM ${s}.rail_columns(TG_ARGV[0], TG_ARGV[1]::text[]) WHERE NOT hidden AND name <> ALL (concealed)
        HAVING TG_LEVEL = 'ROW'
        INTO new_text, old_text USING NEW, OLD, TG_OP;
    EXCEPTION WHEN OTHERS OR assert_failure THEN
      new_text := NULL;
      old_text := NULL;
    END;
    BEGIN
    ${wakeReaders(names)}
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
  END;

  IF coalesce(octet_length(new_text), 0) + coalesce(octet_length(old_text), 0) > ${MAX_CHANGE_BYTES} THEN
    new_text := NULL;
    old_text := NULL;
  END IF;
  ${append(names, 'TG_ARGV[0], left(TG_OP, 1), new_text, old_text')}
  RETURN NULL;
END`)};`;
};

/** A row in the form that the trigger gives it, for those who load rows beside the feed. */
export const json = ({ s }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_json(fields record) RETURNS jsonb LANGUAGE plpgsql STABLE
${FIXED} AS ${body(`
BEGIN
  RETURN to_jsonb(fields);
END`)};`;

/** The event's data is stored as the new row, and its name as the old. */
export const emit = (names: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${names.s}.rail_emit(event text, data jsonb DEFAULT NULL) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER ${SAFE_SEARCH_PATH} AS ${body(`
DECLARE
  stored text := data;
  silent boolean;
BEGIN
  IF event IS NULL OR event ~ '^$|^rail[.:]|[*{}]' OR length(event) > 1000 THEN
    RAISE 'Cannot emit %: an event needs a name of 1 to 1000 characters, without wildcards, outside rail.*',
      quote_nullable(left(event, 100)) USING ERRCODE = 'invalid_parameter_value';
  END IF;
  IF octet_length(stored) > ${MAX_CHANGE_BYTES} THEN
    RAISE 'Cannot emit %: its data is over ${MAX_CHANGE_BYTES} bytes', quote_literal(event)
      USING ERRCODE = 'program_limit_exceeded';
  END IF;
  ${wakeReaders(names)}
  ${append(names, `'${EVENTS}', 'E', stored, to_json(event)`)}
END`)};`;
