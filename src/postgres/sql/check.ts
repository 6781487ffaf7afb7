/**
 * Notices migrations, with no event trigger, which only a superuser may create. Each table has a list of facts from the
 * catalogs. When they change in a way that alters rows or lets writes pass unseen, a gap goes into the outbox, where
 * every consumer meets it in order.
 */
import { body, literal } from '../../util/sql-quoting.js';
import { append } from './capture.js';
import { identityOf, markHidden } from './columns.js';
import { noticeTruncation } from './repair.js';
import { EVENTS, NEW_INSTALL_ID, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

const FIRST_USER_OID = 16384;

/** The oid of the table that `label` names, by the same snapshot as the rest of the statement. */
const tableOf = (label: string): string => `(SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = (parse_ident(${label}))[1]::name AND c.relname = (parse_ident(${label}))[2]::name
      AND c.relkind IN ('r', 'p'))`;

/** The table `target`, and those that are its partitions or inherit from it. */
export const FAMILY = `WITH RECURSIVE family (member) AS (
      SELECT target UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member)`;

/** Whether the trigger `g` is for the table that `label` names. */
export const isFor = (label: string): string => `position(textsend(${label}) || decode('00', 'hex') IN g.tgargs) = 1`;

/** A child of `target` that its trigger does not reach. Partitions get a copy of it, as do TimescaleDB's chunks. */
export const strayChild = ({ rowTrigger }: SqlNames): string => `(${FAMILY}
    SELECT member::regclass::text FROM family JOIN pg_class c ON c.oid = member
    WHERE member <> target AND NOT c.relispartition AND NOT EXISTS (
      SELECT FROM pg_trigger g WHERE tgrelid = member AND tgname = ${rowTrigger} AND ${isFor('label')}) LIMIT 1)`;

/** Whether the triggers of `target`, and their copies, are in place and firing. */
export const isTriggered = ({ rowTrigger, truncateTrigger }: SqlNames): string => `NOT EXISTS (${FAMILY}
    SELECT FROM (SELECT member, ${rowTrigger} FROM family UNION ALL SELECT target, ${truncateTrigger}) due (member, name)
    WHERE NOT EXISTS (SELECT FROM pg_trigger g
      WHERE tgrelid = member AND tgname = name::name AND tgenabled IN ('O', 'A') AND ${isFor('label')}))`;

/** Whether one of them sleeps under `session_replication_role = replica`, as a new or newly enabled trigger does. */
export const missesReplicas = ({ rowTrigger, truncateTrigger }: SqlNames): string => `EXISTS (${FAMILY}
    SELECT FROM family JOIN pg_trigger ON tgrelid = member
    WHERE tgname IN (${rowTrigger}, ${truncateTrigger}) AND tgenabled = 'O')`;

/** Transaction ids that came with a dump mean nothing here. */
export const isRestored = ({
  s,
  outbox,
}: SqlNames): string => `((SELECT home FROM ${s}.rail_feed) <> ${outbox}::regclass
    OR (SELECT xid FROM ${s}.rail_outbox WHERE xid IS DISTINCT FROM pg_current_xact_id_if_assigned()
      ORDER BY xid DESC LIMIT 1) > pg_snapshot_xmax(pg_current_snapshot()))`;

/** A new install id gives every consumer a gap. What was written here since the restore is kept. */
export const startAfresh = ({ s, outbox }: SqlNames): string =>
  `DELETE FROM ${s}.rail_outbox WHERE id <= (SELECT max(id) FROM ${s}.rail_outbox WHERE NOT xmin = xid::xid);
    DELETE FROM ${s}.rail_marks;
    UPDATE ${s}.rail_sources SET pruned_xid = NULL, pruned_by = NULL;
    UPDATE ${s}.rail_feed SET install = ${NEW_INSTALL_ID}, home = ${outbox}::regclass;`;

/**
 * The loss of a fact, other than a file, is a gap. So is a new one that is `grave`, which is worked out only for those
 * that `before` lacks. A catalog row's `xmin` gives away a change that was undone between two checks.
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
    -- A partition brought no rows along if it is empty, or one command made it and all its columns.
    UNION ALL SELECT m.member, CASE WHEN m.member <> ALL (before) THEN CASE WHEN NOT m.relispartition AND NOT EXISTS (
          SELECT FROM pg_trigger WHERE tgrelid = m.oid AND tgname = ${rowTrigger}) THEN true WHEN NOT EXISTS (
          SELECT FROM pg_attribute own JOIN pg_attribute born ON born.attrelid = m.oid AND born.attnum = -1
          WHERE own.attrelid = m.oid AND own.attnum > 0 AND own.xmin = born.xmin AND own.cmin = born.cmin)
        THEN pg_relation_size(m.oid) > 0 END END
      FROM members m
    UNION ALL SELECT m.layout, false FROM members m
    UNION ALL SELECT w.file || ' gone', true FROM ${s}.rail_strangers w
      WHERE w.source = label AND w.file NOT IN (SELECT m.file FROM members m)
    -- A new file with altered columns is a rewrite. For a partition it may be a TRUNCATE, unless the outbox has that.
    UNION ALL SELECT m.file, CASE WHEN m.file <> ALL (before) AND m.relfilenode NOT IN (0, m.oid) THEN
        m.layout <> ALL (before)
        OR m.oid <> target AND NOT EXISTS (SELECT FROM ${s}.rail_outbox o WHERE o.source = label AND o.operation = 'T'
          AND o.xid = greatest(0, newest - ((newest - m.changed::text::bigint) & 4294967295))::text::xid8) END
      FROM members m;
END`)};`;

const factsOf = (s: string): string => `ARRAY(SELECT fact FROM ${s}.rail_facts(label, NULL) ORDER BY fact COLLATE "C")`;

/**
 * Stores what a table is like now, with a gap if that calls for one and the change is not the feed's own. The trigger
 * gets its copy as a constant function, which costs no query and takes no lock on the table to replace.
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
    -- A reader of format 1 takes an update without rows for a bulk write.
    ${append(names, `label, 'U', '', NULL`)}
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

/** A dump restores foreign keys last, after all rows and triggers. */
export const isComplete = ({ s }: SqlNames): string =>
  `EXISTS (SELECT FROM pg_constraint WHERE conrelid = to_regclass(${literal(`${s}.rail_tables`)}) AND contype = 'f')`;

/**
 * Gives each table's fault, if any, and a hash of its facts. With `will_mend`, the gap for broken triggers is left to
 * their repair. It runs as its owner, so a reader needs no rights on what format 2 added.
 */
export const check = (names: SqlNames): string => {
  const { s, locks } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_check(sources text[], will_mend boolean) RETURNS jsonb LANGUAGE plpgsql
SECURITY DEFINER ${SAFE_SEARCH_PATH} SET jit = off SET lock_timeout = 500 SET plan_cache_mode = force_generic_plan AS ${body(`
DECLARE
  label text;
  is_removed boolean;
  target oid;
  present text[];
  fault text;
  states jsonb := '{}';
BEGIN
  IF NOT ${isComplete(names)} OR NOT EXISTS (SELECT FROM ${s}.rail_feed) THEN
    RAISE 'The change feed is incomplete or was emptied. Let the restore finish, or run installSql()' USING ERRCODE = 'RL003';
  END IF;
  IF ${isRestored(names)} THEN
    PERFORM pg_advisory_xact_lock(${locks.install});
    IF ${isRestored(names)} THEN
      ${startAfresh(names)}
      DELETE FROM ${s}.rail_hidden;
      DELETE FROM ${s}.rail_tables WHERE source = '${EVENTS}';
      PERFORM ${s}.rail_note(source, true) FROM ${s}.rail_tables;
    END IF;
  END IF;
  ${noticeTruncation(names)}

  FOR label, is_removed IN SELECT given, coalesce(hidden = '{}', true)
    FROM unnest(sources) given LEFT JOIN ${s}.rail_sources ON source = given WHERE given <> '${EVENTS}' LOOP
    target := ${tableOf('label')};
    present := ${factsOf(s)};
    fault := CASE WHEN target IS NULL THEN 'missing' WHEN is_removed THEN 'removed'
      WHEN ${isTriggered(names)} THEN NULL
      WHEN ${strayChild(names)} IS NULL THEN 'triggers' ELSE 'inherited' END;
    states := states || jsonb_build_object(label, jsonb_build_object('fault', fault, 'facts', md5(present::text),
      'missesReplicas', ${missesReplicas(names)}));
    CONTINUE WHEN will_mend AND fault = 'triggers';
    IF EXISTS (SELECT FROM ${s}.rail_sources w LEFT JOIN ${s}.rail_tables t USING (source)
      WHERE source = label AND t.facts IS DISTINCT FROM present) THEN
      -- Whoever has the lock is at the same work, or the next check will do it.
      IF pg_try_advisory_xact_lock(${locks.install}) THEN PERFORM ${s}.rail_note(label, false); END IF;
    END IF;
  END LOOP;
  RETURN states;
END`)};`;
};
