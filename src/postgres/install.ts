/** The SQL that puts the feed in place and takes it away. Each is one statement, so it happens whole or not at all. */
import { isHidden } from '../orm/hidden.js';
import { createObjects, dropObjects, FORMAT, NEW_INSTALL_ID } from './format.js';
import { checkKnown, schemaOf, settingsOf, tablesOf, type Settings, type Watched } from './options.js';
import { body, identifier, literal, textArray } from './quote.js';
import type { InstallOptions, Table } from './types.js';

/** The SQLSTATEs that these statements raise, and the `RailError` code of each. */
export const RAISED: Record<string, string | undefined> = {
  RL001: 'UNSUPPORTED_VERSION',
  RL002: 'UNKNOWN_MODEL',
  RL003: 'NOT_INSTALLED',
};

export const newerFormat = (found: string | number): string =>
  `The change feed in this database has format ${found}, and this version of Rail knows format ${FORMAT}. Upgrade rail-bus`;

/** Triggers fire in order of name. These go first, before another trigger can change the same row again. */
const triggersOf = (schema: string): [row: string, truncate: string] => [`!${schema}_row`, `!${schema}_truncate`];

const lock = (schema: string): string =>
  `PERFORM pg_advisory_xact_lock(hashtextextended(${literal(`rail install ${schema}`)}, 0));`;

const isInstalled = (schema: string): string =>
  `EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = ${literal(schema)} AND c.relname = 'rail_feed')`;

const checkFormat = (s: string): string => `SELECT max(version) INTO stored FROM ${s}.rail_feed;
  IF stored > ${FORMAT} THEN RAISE ${literal(newerFormat('%'))}, stored USING ERRCODE = 'RL001'; END IF;`;

/** The trigger folds only ASCII, as other letters depend on the locale, so it gets those in each likely spelling. */
function spellings({ hidden }: Watched, hide: InstallOptions['hide']): string[] {
  const given = Object.values(hide ?? {}).flat() as string[];
  const names = [...hidden, ...given.filter((name) => isHidden(hidden, name))];
  const fold = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return [...new Set(names.flatMap((name) => [fold(name), fold(name.toUpperCase())]))];
}

/** With `install` off, it raises where it would have created something. */
export function setupSql({ schema, tables, hide, install }: Pick<Settings, 'schema' | 'tables' | 'hide' | 'install'>) {
  const s = identifier(schema);
  const [rowTrigger, truncateTrigger] = triggersOf(schema).map(literal);
  const outbox = `${literal(`${s}.rail_outbox`)}::regclass`;
  const wanted = tables.map((table) => `(${literal(table.path)}, ${textArray(spellings(table, hide))})`);
  const create = (what: string, sql: string): string =>
    install
      ? sql
      : `RAISE 'The change feed lacks %. Run installSql() in a migration', ${what} USING ERRCODE = 'RL003';`;

  const objects = `IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(schema)}) THEN CREATE SCHEMA ${s}; END IF;
${createObjects(schema)}`;
  const triggers = `INSERT INTO ${s}.rail_sources (source, hidden) VALUES (label, hiding)
        ON CONFLICT (source) DO UPDATE SET hidden = hiding;
      EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW '
        'EXECUTE FUNCTION %I.rail_capture(%L, %L)', ${rowTrigger}, label, ${literal(schema)}, label, hiding);
      EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER TRUNCATE ON %s '
        'EXECUTE FUNCTION %I.rail_capture(%L, %L)', ${truncateTrigger}, label, ${literal(schema)}, label, hiding);`;

  return `DO ${body(`
DECLARE
  stored integer;
  wanted record;
  label text;
  hiding text[];
BEGIN
  ${lock(schema)}
  IF NOT ${isInstalled(schema)} THEN
    ${create(literal(`its tables in schema ${s}`), objects)}
  END IF;
  ${checkFormat(s)}

  -- Transaction ids that came with a dump mean nothing here. A new install id gives every consumer a gap.
  IF (SELECT home FROM ${s}.rail_feed) <> ${outbox}
    OR EXISTS (SELECT FROM ${s}.rail_outbox WHERE xid > (SELECT pg_snapshot_xmax(pg_current_snapshot()))
      AND xid IS DISTINCT FROM pg_current_xact_id_if_assigned() ORDER BY xid) THEN
    DELETE FROM ${s}.rail_outbox;
    DELETE FROM ${s}.rail_marks;
    UPDATE ${s}.rail_sources SET pruned_xid = NULL, pruned_by = NULL;
    UPDATE ${s}.rail_feed SET install = ${NEW_INSTALL_ID}, home = ${outbox};
  END IF;

  FOR wanted IN SELECT * FROM (VALUES
    ${wanted.join(',\n    ')}
  ) given (path, hidden) LOOP
    SELECT format('%I.%I', n.nspname, c.relname) INTO label FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE c.oid = to_regclass(wanted.path) AND c.relkind IN ('r', 'p');
    IF label IS NULL THEN RAISE 'There is no table %', wanted.path USING ERRCODE = 'RL002'; END IF;
    -- The list only grows, so that one service cannot reveal what another hides.
    hiding := ARRAY(SELECT DISTINCT name COLLATE "C"
      FROM unnest(wanted.hidden || (SELECT hidden FROM ${s}.rail_sources WHERE source = label)) name ORDER BY 1);
    -- Creating a trigger locks writers out, so one that is right is left alone.
    IF (SELECT count(*) FROM pg_trigger WHERE tgrelid = label::regclass AND tgname IN (${rowTrigger}, ${truncateTrigger})
      AND tgargs = textsend(label) || decode('00', 'hex') || textsend(hiding::text) || decode('00', 'hex')) < 2 THEN
      ${create(`'a current trigger on ' || label`, triggers)}
    END IF;
  END LOOP;
END`)};\n`;
}

/** The SQL that `postgresRecords` runs when it connects, for a migration. Running it again changes nothing. */
export function installSql(options: InstallOptions): string {
  return setupSql({ ...settingsOf(options), install: true });
}

/** The SQL that removes the feed with its outbox and positions, or with `tables`, only the triggers of those. */
export function uninstallSql(options: { schema?: string; tables?: readonly Table[] } = {}): string {
  const { schema: given, tables, ...rest } = options;
  checkKnown(rest);
  const schema = schemaOf(given);
  const s = identifier(schema);
  const release = ({ path }: Watched): string =>
    `${triggersOf(schema)
      .map((trigger) => `DROP TRIGGER IF EXISTS ${identifier(trigger)} ON ${path};`)
      .join('\n  ')}
  UPDATE ${s}.rail_sources SET hidden = '{}' WHERE to_regclass(source) = to_regclass(${literal(path)});`;
  const dropSchema = `BEGIN DROP SCHEMA ${s}; EXCEPTION WHEN dependent_objects_still_exist OR insufficient_privilege THEN END;`;
  const steps =
    tables !== undefined
      ? tablesOf({ tables }).map(release)
      : [dropObjects(schema), schema === 'public' ? '' : dropSchema];

  return `DO ${body(`
DECLARE
  stored integer;
BEGIN
  ${lock(schema)}
  IF NOT ${isInstalled(schema)} THEN RETURN; END IF;
  ${checkFormat(s)}
  ${steps.join('\n  ')}
END`)};\n`;
}
