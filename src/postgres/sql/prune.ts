/** Removes changes that are older than the retention, and keeps what a reader needs to tell that it missed some. */
import { body, literal } from '../../util/sql-quoting.js';
import { BY_INDEX, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

const PRUNE_ROWS = 10_000;

/** Whether a row of `rail_sources` has lost a change that the snapshot `done` did not see. */
export const isPrunedPast = (
  done: string,
): string => `pruned_xid IS NOT NULL AND (pruned_xid >= pg_snapshot_xmax(${done})
        OR EXISTS (SELECT FROM pg_snapshot_xip(${done}) x WHERE x <= pruned_xid AND pg_visible_in_snapshot(x, pruned_by)))`;

// Age counts from the commit, which a row cannot know: it is old once a mark that is old enough has seen it.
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
    WITH gone AS (
      DELETE FROM ${s}.rail_outbox WHERE id = ANY (ARRAY(SELECT id FROM ${s}.rail_outbox
        WHERE xid < pg_snapshot_xmax(mark.snapshot) AND pg_visible_in_snapshot(xid, mark.snapshot)
        ORDER BY xid, id LIMIT ${PRUNE_ROWS}))
      RETURNING source, xid
    ), noted AS (
      UPDATE ${s}.rail_sources known SET pruned_xid = greatest(pruned_xid, newest.xid), pruned_by = mark.snapshot
      FROM (SELECT DISTINCT ON (source) source, xid FROM gone ORDER BY source, xid DESC) newest
      WHERE known.source = newest.source
    ) SELECT count(*) INTO removed FROM gone;
    DELETE FROM ${s}.rail_marks WHERE taken < mark.taken;
  END IF;
  INSERT INTO ${s}.rail_marks SELECT clock_timestamp(), pg_current_snapshot()
    WHERE NOT EXISTS (SELECT FROM ${s}.rail_marks WHERE taken > statement_timestamp() - spacing);
  RETURN coalesce(removed = ${PRUNE_ROWS}, false);
END`)};`;
