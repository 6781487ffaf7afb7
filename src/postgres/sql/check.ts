/** The periodic check, which turns migrations, restores and crashes into gaps and tells the reader what is broken. */
import { body, literal } from '../../util/sql-quoting.js';
import { FAMILY, FIRST_USER_OID, isTriggered, missesReplicas, untriggeredChild, tableOf } from './facts.js';
import { BY_INDEX, EVENTS, REFUSE_STANDBY, SAFE_SEARCH_PATH, type SqlNames } from './names.js';
import { isRestored, detectCrash, detectTruncation, resetAfterRestore } from './repair.js';

/** Whether a restore has finished. A dump restores foreign keys last, after all rows and triggers. */
export const isComplete = ({ s }: SqlNames): string =>
  `EXISTS (SELECT FROM pg_constraint WHERE conrelid = to_regclass(${literal(`${s}.rail_tables`)}) AND contype = 'f')`;

/**
 * Returns each table's fault, if it has one, and a hash of its facts. With `will_mend`, the gap for a broken trigger is
 * left to the repair that follows. It runs as its owner, so a reader needs no rights on the tables that it uses.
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
  is_outdated boolean;
  fault text;
  states jsonb := '{}';
BEGIN
  ${REFUSE_STANDBY}
  IF NOT ${isComplete(names)} OR NOT EXISTS (SELECT FROM ${s}.rail_feed) THEN
    RAISE 'The change feed is incomplete or was emptied. Let the restore finish, or run installSql()' USING ERRCODE = 'RL003';
  END IF;
  IF ${isRestored(names)} THEN
    PERFORM pg_advisory_xact_lock(${locks.install});
    IF ${isRestored(names)} THEN
      ${resetAfterRestore(names)}
      DELETE FROM ${s}.rail_hidden;
      DELETE FROM ${s}.rail_tables WHERE source = '${EVENTS}';
      PERFORM ${s}.rail_note(source, true) FROM ${s}.rail_tables;
    END IF;
  END IF;
  ${detectTruncation(names)}
  ${detectCrash(names)}

  FOR label, is_removed IN SELECT given, coalesce(hidden = '{}', true)
    FROM unnest(sources) given LEFT JOIN ${s}.rail_sources ON source = given WHERE given <> '${EVENTS}' LOOP
    target := ${tableOf('label')};
    present := ARRAY(SELECT fact FROM ${s}.rail_facts(label, NULL) ORDER BY fact COLLATE "C");
    is_outdated := EXISTS (SELECT FROM ${s}.rail_sources w LEFT JOIN ${s}.rail_tables t USING (source)
      WHERE source = label AND t.facts IS DISTINCT FROM present);
    fault := CASE WHEN target IS NULL THEN 'missing' WHEN is_removed THEN 'removed'
      WHEN ${isTriggered(names)} THEN NULL
      WHEN ${untriggeredChild(names)} IS NULL THEN 'triggers' ELSE 'inherited' END;
    states := states || jsonb_build_object(label, jsonb_build_object('fault', fault, 'facts', md5(present::text),
      'missesReplicas', ${missesReplicas(names)}, 'wasOutdated', is_outdated));
    CONTINUE WHEN NOT is_outdated OR will_mend AND fault IS NOT DISTINCT FROM 'triggers';
    -- If the lock is taken, its holder is doing the same work, or the next check will do it.
    IF pg_try_advisory_xact_lock(${locks.install}) THEN PERFORM ${s}.rail_note(label, false); END IF;
  END LOOP;
  RETURN states;
END`)};`;
};

/** Hashes the versions of some catalog rows. Any insert, update or delete among them changes the result. */
const versionsOf = (rows: string): string =>
  `(SELECT concat(count(*), ':', sum(hashtext(x.xmin::text || x.ctid::text))) FROM ${rows})`;

/**
 * Returns a hash for each source that changes whenever the result of `rail_check` for it could. It reads the versions of
 * catalog rows in one query, which is far cheaper than working out the facts, so a reader checks only what has changed.
 */
export const fingerprints = ({ s, outbox }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_fingerprints(sources text[]) RETURNS text[] LANGUAGE plpgsql STABLE SECURITY DEFINER
${SAFE_SEARCH_PATH} ${BY_INDEX} SET plan_cache_mode = force_generic_plan AS ${body(`
DECLARE
  -- Enums and composite types are not traced to the tables that contain them, because that would cost more than it saves.
  shared text := concat_ws(' ', to_regclass(${outbox})::oid,
    ${versionsOf(`pg_type x WHERE oid = (SELECT reltype FROM pg_class WHERE oid = to_regclass(${outbox}))`)},
    ${versionsOf('pg_enum x')});
BEGIN
  RETURN ARRAY(SELECT left(md5(concat_ws(' ', shared, target,
      (SELECT concat(w.xmin, ' ', t.xmin) FROM ${s}.rail_sources w LEFT JOIN ${s}.rail_tables t USING (source) WHERE source = label),
      ${versionsOf(`${s}.rail_strangers x WHERE source = label`)},
      ${versionsOf(`pg_constraint x WHERE conrelid = target AND contype = 'p'`)},
      (${FAMILY} SELECT string_agg(concat_ws(' ', member,
        (SELECT concat_ws(' ', c.xmin, c.relfilenode, (SELECT xmin FROM pg_type WHERE oid = c.reltype)) FROM pg_class c WHERE c.oid = member),
        ${versionsOf('pg_attribute x WHERE attrelid = member AND attnum > 0')},
        ${versionsOf('pg_trigger x WHERE tgrelid = member')}), ' ' ORDER BY member) FROM family),
      CASE WHEN EXISTS (SELECT FROM pg_attribute WHERE attrelid = target AND attnum > 0 AND atttypid >= ${FIRST_USER_OID}) THEN
        ${versionsOf(`pg_attribute x WHERE attnum > 0 AND attrelid = ANY (ARRAY(SELECT oid FROM pg_class WHERE relkind = 'c'
          UNION SELECT typrelid FROM pg_type t WHERE typrelid >= ${FIRST_USER_OID} AND EXISTS (
            SELECT FROM pg_depend WHERE refclassid = 'pg_type'::regclass AND refobjid IN (t.oid, t.typarray) AND deptype = 'n')))`)}
      END)), 16)
    FROM unnest(sources) WITH ORDINALITY given (label, place),
      LATERAL (SELECT CASE WHEN label <> '${EVENTS}' THEN ${tableOf('label')} END AS target OFFSET 0) found
    ORDER BY place);
END`)};`;
