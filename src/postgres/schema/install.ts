/**
 * SQL for migrations. Each function returns one statement, which therefore takes effect completely or not at all. The
 * SQL contains no question mark, because knex would take it for a parameter.
 */
import { body, literal, textArray } from '../../util/sql-quoting.js';
import { checkKnown, schemaOf, settingsOf, tablesOf, type TableSettings } from '../options.js';
import { lockTables } from '../sql/locks.js';
import { namesOf } from '../sql/names.js';
import { dropObjects, isInstalled } from '../sql/objects.js';
import type { EventsAlone, InstallOptions, TableName } from '../types.js';
import { checkFormat, setupSql } from './setup.js';

/**
 * Returns the SQL that installs, upgrades or repairs the feed, for a migration. Running it again changes nothing.
 *
 * @example
 * ```ts
 * import { installSql } from 'rail-bus/postgres';
 *
 * declare const migration: { query(text: string): Promise<unknown> };
 * await migration.query(installSql({ tables: ['orders'], hide: { orders: ['card_number'] } }));
 * ```
 */
export function installSql(options: InstallOptions | EventsAlone<InstallOptions>): string {
  return setupSql(settingsOf(options), { triggers: 'create', enable: true, gapForReplicas: true });
}

/**
 * Returns the SQL that removes the feed, including its outbox and the consumers' positions. With `tables`, it removes
 * only the triggers of those tables.
 *
 * @example
 * ```ts
 * import { uninstallSql } from 'rail-bus/postgres';
 *
 * declare const migration: { query(text: string): Promise<unknown> };
 * await migration.query(uninstallSql({ tables: ['orders'] }));
 * ```
 */
export function uninstallSql(options: { schema?: string; tables?: readonly TableName[] } = {}): string {
  const { schema, tables, ...rest } = options;
  checkKnown(rest);
  const names = namesOf(schemaOf(schema));
  const { s } = names;
  const chosen = tables === undefined ? undefined : tablesOf({ tables });
  const dropTriggers = ({ path }: TableSettings): string => {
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
  const steps = chosen?.map(dropTriggers) ?? [dropObjects(names), names.schema === 'public' ? '' : dropSchema];
  const isChosen = chosen
    ? `tgrelid IN (SELECT to_regclass(path) FROM unnest(${textArray(chosen.map(({ path }) => path))}) path)`
    : 'true';

  return `DO ${body(`
DECLARE
  caller_lock_timeout text := current_setting('lock_timeout');
  stored integer;
  pending oid[];
BEGIN
  PERFORM pg_advisory_xact_lock(${names.locks.install});
  IF NOT ${isInstalled(names)} THEN RETURN; END IF;
  ${checkFormat(names)}
  pending := ARRAY(SELECT tgrelid FROM pg_trigger WHERE tgname = ${names.rowTrigger} AND tgparentid = 0 AND ${isChosen});
  ${chosen ? '' : `pending := array_remove(pending || to_regclass(${names.outbox})::oid, NULL);`}
  ${lockTables('ACCESS EXCLUSIVE')}
  PERFORM set_config('lock_timeout', caller_lock_timeout, true);
  ${steps.join('\n  ')}
END`)};\n`;
}
