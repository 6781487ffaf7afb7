/**
 * Detects migrations without an event trigger, which only a superuser may create. Each table has a stored list of
 * facts, which are lines of text derived from the catalogs. When the facts change in a way that alters rows or lets
 * writes go unrecorded, a gap is written to the outbox, where every consumer finds it in order.
 */
import { body, literal } from '../../util/sql-quoting.js';
import { appendGap } from './capture.js';
import { identityOf, markHidden } from './columns.js';
import { SAFE_SEARCH_PATH, type SqlNames } from './names.js';

export const FIRST_USER_OID = 16384;

/** The oid of the table that `label` names. Unlike `to_regclass`, this uses the statement's snapshot. */
export const tableOf = (
  label: string,
): string => `(SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = (parse_ident(${label}))[1]::name AND c.relname = (parse_ident(${label}))[2]::name
      AND c.relkind IN ('r', 'p'))`;

/** A CTE named `family` that lists the table `target`, its partitions and the tables that inherit from it. */
export const FAMILY = `WITH RECURSIVE family (member) AS (
      SELECT target UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member)`;

/** Whether the trigger `g` is for the table that `label` names. */
export const isFor = (label: string): string => `position(textsend(${label}) || decode('00', 'hex') IN g.tgargs) = 1`;

/** A child of `target` that its trigger does not reach. Partitions get a copy of it, as do TimescaleDB's chunks. */
export const untriggeredChild = ({ rowTrigger }: SqlNames): string => `(${FAMILY}
    SELECT member::regclass::text FROM family JOIN pg_class c ON c.oid = member
    WHERE member <> target AND NOT c.relispartition AND NOT EXISTS (
      SELECT FROM pg_trigger g WHERE tgrelid = member AND tgname = ${rowTrigger} AND ${isFor('label')}) LIMIT 1)`;

/** Whether the triggers of `target`, and their copies, are in place and firing. */
export const isTriggered = ({ rowTrigger, truncateTrigger }: SqlNames): string => `NOT EXISTS (${FAMILY}
    SELECT FROM (SELECT member, ${rowTrigger} FROM family UNION ALL SELECT target, ${truncateTrigger}) due (member, name)
    WHERE NOT EXISTS (SELECT FROM pg_trigger g
      WHERE tgrelid = member AND tgname = name::name AND tgenabled IN ('O', 'A') AND ${isFor('label')}))`;

/**
 * Whether a trigger of `target` does not fire under `session_replication_role = replica`, which is the default for a
 * trigger.
 */
export const missesReplicas = ({ rowTrigger, truncateTrigger }: SqlNames): string => `EXISTS (${FAMILY}
    SELECT FROM family JOIN pg_trigger ON tgrelid = member
    WHERE tgname IN (${rowTrigger}, ${truncateTrigger}) AND tgenabled = 'O')`;

/**
 * Lists a table's facts. A fact that disappears causes a gap, unless it is about a file. A new fact causes a gap if its
 * column `grave` is true. That column is computed only for facts that are not in `before`. Facts include the `xmin` of
 * catalog rows, which reveals a change that was made and undone between two checks.
 */
export const facts = ({ s, outbox, rowTrigger, truncateTrigger }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_facts(label text, before text[]) RETURNS TABLE (fact text, grave boolean)
LANGUAGE plpgsql STABLE ${SAFE_SEARCH_PATH} SET jit = off SET plan_cache_mode = force_generic_plan AS ${body(`
DECLARE
  target oid := ${tableOf('label')};
  newest bigint := pg_snapshot_xmax(pg_current_snapshot())::text;
BEGIN
  RETURN QUERY ${FAMILY}, members AS (
      SELECT c.oid, c.relfilenode, c.relispartition, c.xmin AS changed, concat('member ', c.oid) AS member,
        concat('file ', c.oid, ' ', c.relfilenode) AS file, concat('file of ', c.oid, ' ', (SELECT
          sum(a.xmin::text::bigint) FROM pg_attribute a WHERE attrelid = c.oid AND attnum > 0)) AS layout
      FROM family JOIN pg_class c ON c.oid = family.member), types (type) AS (
      -- The columns' types, and those within them. Lower oids are PostgreSQL's own.
      SELECT atttypid FROM pg_attribute WHERE attrelid = target AND atttypid >= ${FIRST_USER_OID}
      UNION SELECT part FROM types JOIN pg_type t ON t.oid = types.type,
        unnest(ARRAY[typbasetype, typelem] || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid)) part
        WHERE part >= ${FIRST_USER_OID})
    -- A table's row type is renamed with it.
    SELECT concat_ws(' ', 'named', c.oid, (SELECT xmin FROM pg_type WHERE oid = c.reltype)), true
      FROM pg_class c WHERE c.oid IN (target, to_regclass(${outbox}))
    UNION ALL SELECT concat_ws(' ', 'column', attnum, atttypid, attname), atthasdef OR atthasmissing OR attidentity <> ''
      FROM pg_attribute WHERE attrelid = target AND attnum > 0 AND NOT attisdropped
    UNION ALL SELECT concat_ws(' ', 'label', e.oid, enumlabel), false
      FROM pg_enum e WHERE enumtypid = ANY (ARRAY(SELECT type FROM types))
    UNION ALL SELECT concat_ws(' ', 'field', attrelid, attnum, attname), false FROM pg_attribute
      WHERE attrelid = ANY (ARRAY(SELECT (SELECT typrelid FROM pg_type WHERE oid = type) FROM types))
        AND attnum > 0 AND NOT attisdropped
    UNION ALL SELECT concat('key ', conkey), true FROM pg_constraint WHERE conrelid = target AND contype = 'p'
    UNION ALL SELECT concat_ws(' ', 'triggers', m.oid, (SELECT string_agg(concat(g.oid, ':', g.xmin), ' ' ORDER BY g.oid)
        FROM pg_trigger g WHERE tgrelid = m.oid AND tgname IN (${rowTrigger}, ${truncateTrigger}))), false
      FROM members m
    -- A new partition adds no unrecorded rows if it is empty, or if it was created as a partition in the first place.
    UNION ALL SELECT m.member, CASE WHEN m.member <> ALL (before) THEN CASE WHEN NOT m.relispartition AND NOT EXISTS (
          SELECT FROM pg_trigger WHERE tgrelid = m.oid AND tgname = ${rowTrigger}) THEN true WHEN NOT EXISTS (
          SELECT FROM pg_attribute own JOIN pg_attribute born ON born.attrelid = m.oid AND born.attnum = -1
          WHERE own.attrelid = m.oid AND own.attnum > 0 AND own.xmin = born.xmin AND own.cmin = born.cmin)
        THEN pg_relation_size(m.oid) > 0 END END
      FROM members m
    UNION ALL SELECT m.layout, false FROM members m
    UNION ALL SELECT DISTINCT w.file || ' gone', true FROM ${s}.rail_strangers w
      WHERE w.source = label AND w.file NOT IN (SELECT m.file FROM members m)
    -- A new file with altered columns is a rewrite. For a partition it may be a TRUNCATE, unless the outbox has that.
    UNION ALL SELECT m.file, CASE WHEN m.file <> ALL (before) AND m.relfilenode NOT IN (0, m.oid) THEN
        m.layout <> ALL (before)
        OR m.oid <> target AND NOT EXISTS (SELECT FROM ${s}.rail_outbox o WHERE o.source = label AND o.operation = 'T'
          AND o.xid = greatest(0, newest - ((newest - m.changed::text::bigint) & 4294967295))::text::xid8) END
      FROM members m;
END`)};`;

/**
 * Stores a table's current facts. It writes a gap if they call for one, unless `is_own` says that the feed made the
 * change itself. What the trigger needs is also compiled into the constant function `rail_known`, which costs the
 * trigger no query and can be replaced without locking the table.
 */
export const note = (names: SqlNames): string => {
  const { s, schema, channel } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_note(label text, is_own boolean) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
${SAFE_SEARCH_PATH} AS ${body(`
DECLARE
  target oid := ${tableOf('label')};
  was ${s}.rail_tables;
  present text[];
  has_gap boolean;
  learned jsonb;
BEGIN
  SELECT * INTO was FROM ${s}.rail_tables WHERE source = label;
  SELECT array_agg(fact ORDER BY fact COLLATE "C"), bool_or(grave AND fact <> ALL (was.facts)) INTO present, has_gap
    FROM ${s}.rail_facts(label, was.facts);
  IF NOT is_own AND (has_gap OR EXISTS (
    SELECT fact FROM unnest(was.facts) fact WHERE fact NOT LIKE 'file %' EXCEPT SELECT unnest(present))) THEN
    ${appendGap(names)}
    PERFORM pg_notify('${channel}', '');
  END IF;
  DELETE FROM ${s}.rail_strangers WHERE source = label AND present && ARRAY[file, file || ' gone'];

  IF target IS NOT NULL THEN
    DELETE FROM ${s}.rail_hidden WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation);
    ${markHidden(names, 'label', `'{}'`)}
    SELECT jsonb_build_object('identity', ${identityOf(names, 'target')},
        'given', (SELECT w.hidden::text FROM ${s}.rail_sources w WHERE source = label),
        'members', (SELECT jsonb_object_agg(substr(fact, 8), true) FROM unnest(present) fact WHERE fact LIKE 'member %'),
        'shown', coalesce(array_agg(name) FILTER (WHERE NOT hidden), '{}')::text,
        'hidden', coalesce(array_agg(name) FILTER (WHERE hidden), '{}')::text,
        'places', coalesce(array_agg(place) FILTER (WHERE hidden), '{}')::text)
      INTO learned FROM ${s}.rail_columns(label);
    learned := learned || jsonb_build_object('learned', ARRAY(SELECT DISTINCT
      unnest((learned->>'hidden')::text[] || (was.known->>'learned')::text[]) ORDER BY 1)::text);
  END IF;
  INSERT INTO ${s}.rail_tables VALUES (label, present, learned)
    ON CONFLICT (source) DO UPDATE SET facts = present, known = coalesce(learned, was.known);
  IF learned IS NOT NULL AND learned IS DISTINCT FROM ${s}.rail_known() -> label THEN
    EXECUTE format('CREATE OR REPLACE FUNCTION %I.rail_known() RETURNS jsonb LANGUAGE sql IMMUTABLE AS %L', ${literal(schema)},
      format('SELECT %L::pg_catalog.jsonb', (SELECT jsonb_object_agg(source, known) FROM ${s}.rail_tables)));
  END IF;
END`)};`;
};
