/** What runs in a writer's transaction: the trigger, and the function for the application's own events. */
import { body } from '../../util/sql-quoting.js';
import { wakeReaders } from './notify.js';
import { columnName, identityOf, markHidden } from './columns.js';
import { EVENTS, MAX_CHANGE_BYTES, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

/** The settings that affect how values are written as JSON, so that the writer's session cannot change a value's form. */
const FIXED = `${SAFE_SEARCH_PATH} SET extra_float_digits = 3 SET bytea_output = hex
SET IntervalStyle = postgres SET DateStyle = ISO SET TimeZone = 'UTC'`;

/**
 * Adds a row to the outbox. It loops because a sequence that was set back returns ids that are taken. Keep it outside
 * any block that catches errors, where each row would use up a transaction id.
 */
const append = ({ s }: SqlNames, values: string): string => `LOOP
    INSERT INTO ${s}.rail_outbox (source, operation, new_row, old_row) VALUES (${values}) ON CONFLICT DO NOTHING;
    EXIT WHEN FOUND;
  END LOOP;`;

/** Adds a gap for the source in the variable `label`. It is an update without rows, which format 1 reads as `bulk`. */
export const appendGap = (names: SqlNames): string => append(names, `label, 'U', '', NULL`);

/**
 * The trigger function. Its arguments are the table's name and the column names to hide. It runs as its owner, so
 * writers need no rights on the outbox.
 *
 * It is a row trigger because a statement trigger fires after the application's own row triggers, which would put a
 * row's changes out of order, and does not fire for a subscription or for a write to a single partition.
 */
export const capture = (names: SqlNames): string => {
  const { s, outbox } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_capture() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
${FIXED} AS ${body(`
DECLARE
  target oid;
  known jsonb;
  place integer;
  concealed text[];
  new_json jsonb;
  old_json jsonb;
  new_text text;
  old_text text;
  silent boolean;
BEGIN
  BEGIN
    target := to_regclass(TG_ARGV[0]);
    known := ${s}.rail_known() -> TG_ARGV[0];
    -- The usual write, to a plain table that the last check has seen, skips this branch. The cast to regclass is
    -- resolved once for the cached plan, and raises an error if the outbox is gone.
    IF (TG_RELID = target AND known->>'identity' = concat(target, ' ', ${outbox}::regclass::oid)
      AND current_setting('session_replication_role') <> 'replica') IS NOT TRUE THEN
      -- A restore or a subscription that copies the outbox as well would find its ids taken.
      IF current_setting('session_replication_role') = 'replica' THEN
        IF NOT EXISTS (SELECT FROM ${s}.rail_feed WHERE home = to_regclass(${outbox}))
          OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = to_regclass(${outbox})) THEN RETURN NULL; END IF;
      END IF;
      -- The feed follows the name, so it ignores a table that has been renamed.
      IF TG_RELID IS DISTINCT FROM target THEN
        IF TG_LEVEL <> 'ROW' OR target IS NULL THEN RETURN NULL; END IF;
        IF pg_partition_root(TG_RELID) IS DISTINCT FROM target THEN
          IF NOT EXISTS (SELECT FROM pg_partition_ancestors(TG_RELID) WHERE relid = target
            UNION ALL SELECT FROM pg_inherits WHERE inhrelid = TG_RELID AND inhparent = target) THEN RETURN NULL; END IF;
        END IF;
      END IF;
      -- Any role may name this function in a trigger, so it ignores tables that the installer did not choose.
      IF known->>'identity' IS NULL THEN
        IF NOT EXISTS (SELECT FROM ${s}.rail_sources WHERE source = TG_ARGV[0] AND hidden <> '{}') THEN RETURN NULL; END IF;
      END IF;
      IF known->>'identity' <> ${identityOf(names, 'target')} THEN known := NULL; END IF;
      -- A partition that no check has seen is recorded, in case it is dropped or truncated before the next check.
      -- A setting avoids repeats, because reading that table would make serializable writers conflict.
      IF TG_RELID <> target AND (known->'members'->>TG_RELID::text) IS NULL
        AND current_setting(${names.recordedFile} || TG_RELID, true) IS DISTINCT FROM pg_relation_filenode(TG_RELID)::text THEN
        INSERT INTO ${s}.rail_strangers VALUES (TG_ARGV[0], concat('file ', TG_RELID, ' ',
          set_config(${names.recordedFile} || TG_RELID, pg_relation_filenode(TG_RELID)::text, true)));
      END IF;
    END IF;
    ${wakeReaders(names)}

    IF TG_LEVEL = 'ROW' THEN
      new_json := to_jsonb(NEW);
      old_json := to_jsonb(OLD);
      IF known->>'places' <> '{}' THEN
        FOREACH place IN ARRAY (known->>'places')::integer[] LOOP
          concealed := concealed || ${columnName('target', 'place')};
        END LOOP;
        new_json := new_json - concealed;
        old_json := old_json - concealed;
      END IF;
      -- A row has columns that are not known to be safe only between a migration and the next check.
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
    IF to_regclass(${outbox}) IS NULL THEN RETURN NULL; END IF;
    -- Usually a value has no JSON form. If it is in a hidden column, the other columns can still be stored.
    -- Otherwise the write is recorded without its row.
    BEGIN
      EXECUTE format('SELECT CASE WHEN $3 <> ''DELETE'' THEN (SELECT to_jsonb(r.*) FROM (SELECT %s) r) END,
          CASE WHEN $3 <> ''INSERT'' THEN (SELECT to_jsonb(r.*) FROM (SELECT %s) r) END',
          string_agg(format('($1).%I', name), ', '), string_agg(format('($2).%I', name), ', '))
        FROM ${s}.rail_columns(TG_ARGV[0], TG_ARGV[1]::text[]) c
        WHERE NOT hidden AND c.place <> ALL (coalesce((known->>'places')::integer[], '{}'))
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

/** Converts a row as the trigger does, so that rows which are loaded from a table match those in changes. */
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
