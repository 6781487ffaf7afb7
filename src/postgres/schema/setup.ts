/** The statement that installs, upgrades, repairs or only verifies the feed. */
import { isHidden } from '../../records/hidden-fields.js';
import { body, literal, textArray } from '../../util/sql-quoting.js';
import type { FeedSettings, TableSettings } from '../options.js';
import { FAMILY, isFor, isTriggered, missesReplicas, untriggeredChild } from '../sql/facts.js';
import { lockTables } from '../sql/locks.js';
import { FORMAT, namesOf, REFUSE_STANDBY, type SqlNames } from '../sql/names.js';
import { createObjects, existingObjects, isInstalled, hasAllObjects } from '../sql/objects.js';
import { isRestored, rejectRowSecurity, resetAfterRestore } from '../sql/repair.js';
import type { InstallOptions } from '../types.js';

export interface SetupOptions {
  /**
   * What to do about tables whose triggers are missing or out of date: raise an error, create the triggers, or put the
   * tables' paths into the setting `PENDING_TABLES` as JSON. With 'refuse', nothing else is created either.
   */
  triggers: 'refuse' | 'create' | 'list';
  /** Whether a trigger that is disabled counts as missing. */
  enable?: boolean;
  /** Whether to write a gap when existing triggers are made to fire for replica-role writes. */
  gapForReplicas?: boolean;
}

export const PENDING_TABLES = 'rail.pending_tables';

export const newerFormat = (found: string | number): string =>
  `The change feed in this database has format ${found}, and this version of Rail knows format ${FORMAT}. Upgrade rail-bus`;

export const olderFormat = (needs: string): string =>
  `The change feed in this database has format 1, and ${needs} format 2 or later. Run installSql() as the feed's owner`;

/** Reads the format into the variable `stored`, and refuses a newer one. */
export const checkFormat = ({ s }: SqlNames): string => `SELECT max(version) INTO stored FROM ${s}.rail_feed;
    IF stored > ${FORMAT} THEN RAISE ${literal(newerFormat('%'))}, stored USING ERRCODE = 'RL001'; END IF;`;

const raiseNotInstalled = (what: string): string =>
  `RAISE 'The change feed lacks %. Run installSql() in a migration', ${what} USING ERRCODE = 'RL003';`;

/**
 * Returns the likely spellings of each hidden column. The trigger needs them all because it lowercases only ASCII
 * letters: the others depend on the locale.
 */
function spellings({ hidden }: TableSettings, hide: InstallOptions['hide']): string[] {
  const given = Object.values(hide ?? {}).flat() as string[];
  const names = [...hidden, ...given.filter((name) => isHidden(hidden, name))];
  const fold = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return [...new Set(names.flatMap((name) => [fold(name), fold(name.toUpperCase())]))];
}

/** New objects must belong to the feed's owner, because the trigger runs as that role. Other roles do not upgrade. */
const installObjects = (
  names: SqlNames,
): string => `IF stored IS DISTINCT FROM ${FORMAT} OR NOT ${hasAllObjects(names)} THEN
    DECLARE
      existing text[] := ${existingObjects(names)};
      statement text;
    BEGIN
      IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(names.schema)}) THEN CREATE SCHEMA ${names.s}; END IF;
      PERFORM set_config('role', pg_get_userbyid(relowner), true) FROM pg_class
        WHERE oid = to_regclass(${literal(`${names.s}.rail_feed`)}) AND pg_get_userbyid(relowner) <> current_user;
${createObjects(names)}
      PERFORM set_config('role', caller, true);
      stored := ${FORMAT};
    EXCEPTION WHEN insufficient_privilege THEN
      IF stored IS NULL OR stored = ${FORMAT} THEN RAISE; END IF;
      RAISE WARNING 'The change feed stays in format %: %', stored, SQLERRM;
    END;
  END IF;`;

/**
 * Raises an error for a table with child tables, whose writes its trigger would miss, and for a table whose parent or
 * partition is watched too.
 */
const rejectInheritance = (names: SqlNames): string => `other := ${untriggeredChild(names)};
    IF other IS NOT NULL THEN
      RAISE 'The change feed cannot watch %, since it would miss the writes to %, which inherits from it. Use partitions',
        label, other USING ERRCODE = 'RL004';
    END IF;
    other := (${FAMILY} SELECT format('%I.%I', n.nspname, c.relname) FROM pg_trigger g
      JOIN pg_class c ON c.oid = g.tgrelid JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE tgrelid IN (SELECT member FROM family UNION SELECT relid FROM pg_partition_ancestors(target))
        AND tgrelid <> target AND tgname = ${names.rowTrigger} AND ${isFor(`format('%I.%I', n.nspname, c.relname)`)} LIMIT 1);
    IF other IS NOT NULL THEN
      RAISE 'The change feed cannot watch both % and %, since one is a partition of the other. Uninstall one, or give it another schema',
        label, other USING ERRCODE = 'RL004';
    END IF;`;

function createTriggers(names: SqlNames): string {
  const { s, schema, rowTrigger, truncateTrigger } = names;
  const create = (trigger: string, when: string): string =>
    `EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER ${when} '
        'EXECUTE FUNCTION %I.rail_capture(%L, %L)', ${trigger}, label, ${literal(schema)}, label, hiding);`;
  return `was_triggered := ${isTriggered(names)};
      IF stored > 1 AND was_triggered THEN PERFORM ${s}.rail_note(label, false); END IF;
      INSERT INTO ${s}.rail_sources (source, hidden) VALUES (label, hiding)
        ON CONFLICT (source) DO UPDATE SET hidden = hiding;
      -- Triggers left on a table that used to have this name would keep it from becoming a partition of the new one.
      FOR stray IN SELECT tgname, tgrelid::regclass AS holder FROM pg_trigger g
        WHERE tgname IN (${rowTrigger}, ${truncateTrigger}) AND tgrelid <> target AND tgparentid = 0 AND ${isFor('label')}
          AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = tgrelid AND inhparent = target) LOOP
        BEGIN
          EXECUTE format('DROP TRIGGER %I ON %s', stray.tgname, stray.holder);
        EXCEPTION WHEN insufficient_privilege OR lock_not_available THEN NULL;
        END;
      END LOOP;
      ${create(rowTrigger, 'INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW')}
      ${create(truncateTrigger, 'TRUNCATE ON %s')}
      IF stored > 1 THEN PERFORM ${s}.rail_note(label, was_triggered); END IF;`;
}

const canCaptureReplicas = (
  names: SqlNames,
): string => `stored > 1 AND ${missesReplicas(names)} AND ${isTriggered(names)}
      AND (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = target)`;

/**
 * Makes the triggers fire under `session_replication_role = replica` too. Only the table's owner may do that, and
 * TimescaleDB refuses it. It waits for no lock, so a busy table is left for a later attempt.
 */
function captureReplicas(names: SqlNames, withGap: boolean): string {
  const { s, rowTrigger, truncateTrigger } = names;
  return `IF ${canCaptureReplicas(names)} THEN
      BEGIN
        EXECUTE format('LOCK %s IN SHARE ROW EXCLUSIVE MODE NOWAIT', label);
        PERFORM ${s}.rail_note(label, false);
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I, ENABLE ALWAYS TRIGGER %I',
          label, ${rowTrigger}, ${truncateTrigger});
        PERFORM ${s}.rail_note(label, ${withGap ? 'target = ANY (pending) OR first_stored = 1' : 'true'});
      EXCEPTION WHEN lock_not_available OR insufficient_privilege OR feature_not_supported THEN NULL;
      END;
    END IF;`;
}

/** A loop that runs `statements` for each table, with `target`, `label` and `hiding` set. */
function forEachTable({ s }: SqlNames, statements: string): string {
  return `FOR wanted IN SELECT * FROM unnest(paths, hidden_lists) given (path, hidden) LOOP
    SELECT c.oid, format('%I.%I', n.nspname, c.relname) INTO target, label
      FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE c.oid = to_regclass(wanted.path) AND c.relkind IN ('r', 'p');
    IF label IS NULL THEN RAISE 'There is no table %', wanted.path USING ERRCODE = 'RL002'; END IF;
    -- The list only grows, so that one service cannot reveal what another hides.
    hiding := ARRAY(SELECT DISTINCT name COLLATE "C"
      FROM unnest(wanted.hidden::text[] || (SELECT hidden FROM ${s}.rail_sources WHERE source = label)) name ORDER BY 1);
    ${statements}
  END LOOP;`;
}

function triggerStatements(names: SqlNames, { triggers, enable, gapForReplicas }: SetupOptions): string {
  const { s, rowTrigger, truncateTrigger } = names;
  // Creating a trigger blocks writers, so one that is already correct is left alone.
  const isOutdated = `(SELECT count(*) FROM pg_trigger WHERE tgrelid = target AND tgname IN (${rowTrigger}, ${truncateTrigger})
      AND tgargs = textsend(label) || decode('00', 'hex') || textsend(hiding::text) || decode('00', 'hex')) < 2
      ${enable ? `OR NOT ${isTriggered(names)}` : ''}`;
  const inspect = (condition: string, action: string): string =>
    forEachTable(names, `${rejectInheritance(names)}\n    IF ${condition} THEN ${action} END IF;`);

  if (triggers === 'refuse') return inspect(isOutdated, raiseNotInstalled(`'a current trigger on ' || label`));
  if (triggers === 'list') {
    return `${inspect(`${isOutdated} OR ${canCaptureReplicas(names)}`, 'pending_paths := pending_paths || wanted.path;')}
  PERFORM set_config('${PENDING_TABLES}', to_json(pending_paths)::text, true);`;
  }
  // The second pass checks parents and partitions again, because the first did not see the triggers that this statement
  // adds.
  const create = `IF target = ANY (pending) THEN
      ${rejectInheritance(names)}
      ${createTriggers(names)}
    END IF;
    ${captureReplicas(names, !!gapForReplicas)}`;
  return `${inspect(isOutdated, 'pending := pending || target;')}
  ${lockTables('SHARE ROW EXCLUSIVE')}
  ${forEachTable(names, create)}
  -- After an upgrade this is left to the readers, because it would lock the outbox for the rest of a migration.
  IF first_stored IS NULL THEN PERFORM ${s}.rail_watch_deletes(); END IF;
  PERFORM set_config('lock_timeout', caller_lock_timeout, true);`;
}

export function setupSql(
  { schema, tables, events, hide }: Pick<FeedSettings, 'schema' | 'tables' | 'events' | 'hide'>,
  options: SetupOptions,
): string {
  const names = namesOf(schema);
  const checkObjects = `IF stored IS NULL THEN ${raiseNotInstalled(literal(`its tables in schema ${names.s}`))} END IF;`;
  const checkEvents = `IF stored = 1 THEN RAISE ${literal(olderFormat('events need'))} USING ERRCODE = 'RL003'; END IF;`;
  const hiddenLists = tables.map((table) => `${textArray(spellings(table, hide))}::text`);

  return `DO ${body(`
DECLARE
  paths text[] := ${textArray(tables.map(({ path }) => path))};
  hidden_lists text[] := ARRAY[${hiddenLists.join(',\n    ')}]::text[];
  caller text := current_setting('role');
  caller_lock_timeout text := current_setting('lock_timeout');
  stored integer;
  first_stored integer;
  wanted record;
  stray record;
  target oid;
  label text;
  other text;
  hiding text[];
  pending oid[] := '{}';
  pending_paths text[] := '{}';
  was_triggered boolean;
  filtered text;
BEGIN
  ${REFUSE_STANDBY}
  PERFORM pg_advisory_xact_lock(${names.locks.install});
  IF ${isInstalled(names)} THEN
    ${rejectRowSecurity(names)}
    ${checkFormat(names)}
  END IF;
  first_stored := stored;
  ${options.triggers === 'refuse' ? checkObjects : installObjects(names)}
  ${events.length ? checkEvents : ''}
  IF stored > 1 THEN
    PERFORM ${names.s}.rail_check('{}', false);
  ELSIF ${isRestored(names)} THEN
    ${resetAfterRestore(names)}
  END IF;

  ${triggerStatements(names, options)}
END`)};\n`;
}
