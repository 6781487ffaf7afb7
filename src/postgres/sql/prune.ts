/** Removes old changes, and records enough about every removed change for a reader to tell whether it missed one. */
import { body, literal } from '../../util/sql-quoting.js';
import { BY_INDEX, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

const PRUNE_ROWS = 10_000;

/** Whether a row of `rail_sources` has lost a change that the snapshot `done` did not see. */
export const isPrunedPast = (
  done: string,
): string => `pruned_xid IS NOT NULL AND (pruned_xid >= pg_snapshot_xmax(${done})
        OR EXISTS (SELECT FROM pg_snapshot_xip(${done}) x WHERE x <= pruned_xid AND pg_visible_in_snapshot(x, pruned_by)))`;

/** Records that the changes in `gone` were removed. Every one of them was visible to `snapshot`. */
const recordRemoval = (s: string, snapshot: string): string =>
  `UPDATE ${s}.rail_sources known SET pruned_xid = greatest(pruned_xid, newest.xid),
        pruned_by = CASE WHEN pg_snapshot_xmax(pruned_by) > pg_snapshot_xmax(${snapshot}) THEN pruned_by ELSE ${snapshot} END
      FROM (SELECT DISTINCT ON (source) source, xid FROM gone ORDER BY source, xid DESC) newest
      WHERE known.source = newest.source`;

/**
 * Retention counts from the commit, whose time a row cannot store. So `rail_marks` keeps a snapshot for each point in
 * time, and a row is removed once a snapshot that is old enough sees it.
 */
export const prune = ({ s }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_prune(retention interval, spacing interval) RETURNS boolean LANGUAGE plpgsql
${SAFE_SEARCH_PATH} ${BY_INDEX} AS ${body(`
DECLARE
  mark record;
  removed bigint;
BEGIN
  IF NOT pg_try_advisory_xact_lock(hashtextextended(${literal(`rail prune ${s}`)}, 0)) THEN RETURN false; END IF;
  SELECT * INTO mark FROM ${s}.rail_marks WHERE taken <= clock_timestamp() - retention ORDER BY taken DESC LIMIT 1;
  IF FOUND THEN
    PERFORM set_config('rail.is_pruning', 'on', true);
    WITH gone AS (
      DELETE FROM ${s}.rail_outbox WHERE id = ANY (ARRAY(SELECT id FROM ${s}.rail_outbox
        WHERE xid < pg_snapshot_xmax(mark.snapshot) AND pg_visible_in_snapshot(xid, mark.snapshot)
        ORDER BY xid, id LIMIT ${PRUNE_ROWS}))
      RETURNING source, xid
    ), noted AS (
      ${recordRemoval(s, 'mark.snapshot')}
    ) SELECT count(*) INTO removed FROM gone;
    PERFORM set_config('rail.is_pruning', '', true);
    DELETE FROM ${s}.rail_marks WHERE taken < mark.taken;
  END IF;
  INSERT INTO ${s}.rail_marks SELECT clock_timestamp(), pg_current_snapshot()
    WHERE NOT EXISTS (SELECT FROM ${s}.rail_marks WHERE taken > statement_timestamp() - spacing);
  RETURN coalesce(removed = ${PRUNE_ROWS}, false);
END`)};`;

/** The function of a trigger on the outbox, which makes rows that someone deletes by hand count as pruned. */
export const recordDeletes = ({ s }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_record_deletes() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
${SAFE_SEARCH_PATH} AS ${body(`
BEGIN
  ${recordRemoval(s, 'pg_current_snapshot()')};
  RETURN NULL;
END`)};`;

/**
 * Creates that trigger if it is missing. That needs a moment in which nobody is writing to the outbox, and waiting for
 * one would block every writer. So it gives up at once, and readers call it again with each check.
 */
export const watchDeletes = ({ s, outbox }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_watch_deletes() RETURNS void LANGUAGE plpgsql SECURITY DEFINER
${SAFE_SEARCH_PATH} AS ${body(`
BEGIN
  IF EXISTS (SELECT FROM pg_trigger WHERE tgrelid = to_regclass(${outbox}) AND tgname = 'rail_deleted' AND tgenabled = 'A')
    THEN RETURN; END IF;
  LOCK ${s}.rail_outbox IN SHARE ROW EXCLUSIVE MODE NOWAIT;
  CREATE OR REPLACE TRIGGER rail_deleted AFTER DELETE ON ${s}.rail_outbox REFERENCING OLD TABLE AS gone FOR EACH STATEMENT
    WHEN (current_setting('rail.is_pruning', true) IS DISTINCT FROM 'on') EXECUTE FUNCTION ${s}.rail_record_deletes();
  ALTER TABLE ${s}.rail_outbox ENABLE ALWAYS TRIGGER rail_deleted;
EXCEPTION WHEN lock_not_available OR insufficient_privilege THEN
  RETURN;
END`)};`;
