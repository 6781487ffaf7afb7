/**
 * The SQL that puts the feed in place and takes it away. Each is one statement, so it happens whole or not at all, and
 * has no question mark, which knex takes for a parameter.
 */
import { isHidden } from '../../records/hidden-fields.js';
import { FAMILY, isFor, isRestored, isTriggered, missesReplicas, startAfresh, strayChild } from '../sql/check.js';
import { refuseFiltered } from '../sql/repair.js';
import { FORMAT, namesOf, REFUSE_STANDBY, type SqlNames } from '../sql/names.js';
import { createObjects, dropObjects, isInstalled, isWhole } from '../sql/objects.js';
import { checkKnown, schemaOf, settingsOf, tablesOf, type FeedSettings, type TableSettings } from '../options.js';
import { body, literal, textArray } from '../../util/sql-quoting.js';
import type { EventsAlone, InstallOptions, TableName } from '../types.js';

type Setup = Pick<FeedSettings, 'schema' | 'tables' | 'events' | 'hide' | 'install'>;

export const newerFormat = (found: string | number): string =>
  `The change feed in this database has format ${found}, and this version of Rail knows format ${FORMAT}. Upgrade rail-bus`;

export const olderFormat = (needs: string): string =>
  `The change feed in this database has format 1, and ${needs} format ${FORMAT}. Run installSql() as the feed's owner`;

const checkFormat = ({ s }: SqlNames): string => `SELECT max(version) INTO stored FROM ${s}.rail_feed;
    IF stored > ${FORMAT} THEN RAISE ${literal(newerFormat('%'))}, stored USING ERRCODE = 'RL001'; END IF;`;

const lacks = (what: string): string =>
  `RAISE 'The change feed lacks %. Run installSql() in a migration', ${what} USING ERRCODE = 'RL003';`;

/** The trigger folds only ASCII, as other letters depend on the locale, so it gets those in each likely spelling. */
function spellings({ hidden }: TableSettings, hide: InstallOptions['hide']): string[] {
  const given = Object.values(hide ?? {}).flat() as string[];
  const names = [...hidden, ...given.filter((name) => isHidden(hidden, name))];
  const fold = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return [...new Set(names.flatMap((name) => [fold(name), fold(name.toUpperCase())]))];
}

/** What is added belongs to the feed's owner, as whom the trigger runs. Any other role leaves format 1 as it is. */
const installObjects = (names: SqlNames): string => `IF stored IS DISTINCT FROM ${FORMAT} OR NOT ${isWhole(names)} THEN
    BEGIN
      IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(names.schema)}) THEN CREATE SCHEMA ${names.s}; END IF;
      PERFORM set_config('role', pg_get_userbyid(relowner), true) FROM pg_class
        WHERE oid = to_regclass(${literal(`${names.s}.rail_feed`)}) AND pg_get_userbyid(relowner) <> current_user;
${createObjects(names)}
      PERFORM set_config('role', caller, true);
      stored := ${FORMAT};
    EXCEPTION WHEN insufficient_privilege THEN
      IF stored IS DISTINCT FROM 1 THEN RAISE; END IF;
      RAISE WARNING 'The change feed stays in format 1: %', SQLERRM;
    END;
  END IF;`;

/** One trigger cannot serve two names, and a table's does not fire for those that inherit from it. */
const refuseFamily = (names: SqlNames): string => `other := ${strayChild(names)};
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
  const create = (
    trigger: string,
    when: string,
  ): string => `EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER ${when} '
        'EXECUTE FUNCTION %I.rail_capture(%L, %L)', ${trigger}, label, ${literal(schema)}, label, hiding);`;
  return `was_heard := ${isTriggered(names)};
      IF stored > 1 AND was_heard THEN PERFORM ${s}.rail_note(label, false); END IF;
      INSERT INTO ${s}.rail_sources (source, hidden) VALUES (label, hiding)
        ON CONFLICT (source) DO UPDATE SET hidden = hiding;
      -- A table that had this name before could not become a partition of its successor with these on it.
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
      IF stored > 1 THEN PERFORM ${s}.rail_note(label, was_heard); END IF;`;
}

/** Only the table's owner may, and not on a hypertable. It waits for no lock: a busy table is left for a later try. */
function hearReplicas(names: SqlNames): string {
  const { s, rowTrigger, truncateTrigger } = names;
  return `IF stored > 1 AND ${missesReplicas(names)} AND ${isTriggered(names)}
      AND (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = target) THEN
      BEGIN
        EXECUTE format('LOCK %s IN SHARE ROW EXCLUSIVE MODE NOWAIT', label);
        PERFORM ${s}.rail_note(label, false);
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I, ENABLE ALWAYS TRIGGER %I',
          label, ${rowTrigger}, ${truncateTrigger});
        PERFORM ${s}.rail_note(label, true);
      EXCEPTION WHEN lock_not_available OR insufficient_privilege OR feature_not_supported THEN NULL;
      END;
    END IF;`;
}

/** With `install` off, it raises where it would have created something. With `enables`, a disabled trigger is wrong. */
export function setupSql({ schema, tables, events, hide, install }: Setup, enables = false): string {
  const names = namesOf(schema);
  const { s, rowTrigger, truncateTrigger } = names;
  const wanted = tables.map((table) => ({ path: table.path, hidden: spellings(table, hide) }));
  const checkObjects = `IF stored IS NULL THEN ${lacks(literal(`its tables in schema ${s}`))} END IF;`;
  const checkEvents = `IF stored = 1 THEN RAISE ${literal(olderFormat('events need'))} USING ERRCODE = 'RL003'; END IF;`;

  return `DO ${body(`
DECLARE
  caller text := current_setting('role');
  stored integer;
  wanted record;
  stray record;
  target oid;
  label text;
  other text;
  hiding text[];
  was_heard boolean;
  filtered text;
BEGIN
  ${REFUSE_STANDBY}
  PERFORM pg_advisory_xact_lock(${names.locks.install});
  IF ${isInstalled(names)} THEN
    ${refuseFiltered(names)}
    ${checkFormat(names)}
  END IF;
  ${install ? installObjects(names) : checkObjects}
  ${events.length ? checkEvents : ''}
  IF stored > 1 THEN
    PERFORM ${s}.rail_check('{}', false);
  ELSIF ${isRestored(names)} THEN
    ${startAfresh(names)}
  END IF;

  FOR wanted IN SELECT * FROM unnest(${textArray(wanted.map(({ path }) => path))},
    ARRAY[${wanted.map(({ hidden }) => `${textArray(hidden)}::text`).join(',\n      ')}]::text[]) given (path, hidden) LOOP
    SELECT c.oid, format('%I.%I', n.nspname, c.relname) INTO target, label
      FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE c.oid = to_regclass(wanted.path) AND c.relkind IN ('r', 'p');
    IF label IS NULL THEN RAISE 'There is no table %', wanted.path USING ERRCODE = 'RL002'; END IF;
    ${refuseFamily(names)}
    -- The list only grows, so that one service cannot reveal what another hides.
    hiding := ARRAY(SELECT DISTINCT name COLLATE "C"
      FROM unnest(wanted.hidden::text[] || (SELECT hidden FROM ${s}.rail_sources WHERE source = label)) name ORDER BY 1);
    -- Creating a trigger locks writers out, so one that is right is left alone.
    IF (SELECT count(*) FROM pg_trigger WHERE tgrelid = target AND tgname IN (${rowTrigger}, ${truncateTrigger})
      AND tgargs = textsend(label) || decode('00', 'hex') || textsend(hiding::text) || decode('00', 'hex')) < 2
      ${enables ? `OR NOT ${isTriggered(names)}` : ''} THEN
      ${install ? createTriggers(names) : lacks(`'a current trigger on ' || label`)}
    END IF;
    ${install ? hearReplicas(names) : ''}
  END LOOP;
END`)};\n`;
}

/** The SQL that installs or upgrades the feed, for a migration. Running it again changes nothing. */
export function installSql(options: InstallOptions | EventsAlone<InstallOptions>): string {
  return setupSql({ ...settingsOf(options), install: true }, true);
}

/** The SQL that removes the feed with its outbox and positions, or with `tables`, only the triggers of those. */
export function uninstallSql(options: { schema?: string; tables?: readonly TableName[] } = {}): string {
  const { schema, tables, ...rest } = options;
  checkKnown(rest);
  const names = namesOf(schemaOf(schema));
  const { s } = names;
  const release = ({ path }: TableSettings): string => {
    const table = `to_regclass(${literal(path)})`;
    const drop = (trigger: string): string =>
      `EXECUTE format('DROP TRIGGER IF EXISTS %I ON %s', ${trigger}, ${literal(path)});`;
    return `${drop(names.rowTrigger)}
  ${drop(names.truncateTrigger)}
  UPDATE ${s}.rail_sources SET hidden = '{}' WHERE to_regclass(source) = ${table};
  IF stored > 1 THEN
    UPDATE ${s}.rail_tables SET known = NULL WHERE to_regclass(source) = ${table};
    DELETE FROM ${s}.rail_hidden WHERE relation = ${table};
  END IF;`;
  };
  const dropSchema = `BEGIN DROP SCHEMA ${s}; EXCEPTION WHEN dependent_objects_still_exist OR insufficient_privilege THEN END;`;
  const steps =
    tables !== undefined
      ? tablesOf({ tables }).map(release)
      : [dropObjects(names), names.schema === 'public' ? '' : dropSchema];

  return `DO ${body(`
DECLARE
  stored integer;
BEGIN
  PERFORM pg_advisory_xact_lock(${names.locks.install});
  IF NOT ${isInstalled(names)} THEN RETURN; END IF;
  ${checkFormat(names)}
  ${steps.join('\n  ')}
END`)};\n`;
}
