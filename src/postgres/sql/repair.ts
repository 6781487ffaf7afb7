/** Detects and repairs what restores, crashes and database-wide tools do to the feed's own tables. */
import { textArray } from '../../util/sql-quoting.js';
import { appendGap } from './capture.js';
import { FAMILY, tableOf } from './facts.js';
import { EVENTS, FORMAT, NEW_INSTALL_ID, type SqlNames } from './names.js';

/**
 * Whether the outbox came from a dump, in which case its transaction ids mean nothing on this server. Either it has a
 * new oid, or it has an id that the server has not assigned yet. `age` gives the next id without using one, and
 * starting there keeps the index scan away from the rows of open transactions.
 */
export const isRestored = ({
  s,
  outbox,
}: SqlNames): string => `((SELECT home FROM ${s}.rail_feed) <> ${outbox}::regclass
    OR (SELECT xid FROM ${s}.rail_outbox WHERE xid IS DISTINCT FROM pg_current_xact_id_if_assigned()
      AND xid > (SELECT (newest::text::bigint + greatest(0, age(newest::xid)))::text::xid8
        FROM pg_snapshot_xmax(pg_current_snapshot()) newest) ORDER BY xid LIMIT 1) IS NOT NULL)`;

/** Removes the restored changes, and keeps those written since. The new install id gives every reader a gap. */
export const resetAfterRestore = ({ s, outbox }: SqlNames): string =>
  `DELETE FROM ${s}.rail_outbox WHERE id <= (SELECT max(id) FROM ${s}.rail_outbox WHERE NOT xmin = xid::xid);
    DELETE FROM ${s}.rail_marks;
    UPDATE ${s}.rail_sources SET pruned_xid = NULL, pruned_by = NULL;
    UPDATE ${s}.rail_feed SET install = ${NEW_INSTALL_ID}, home = ${outbox}::regclass;`;

/**
 * Raises an error if row-level security could make the outbox look empty to this role. The caller has to declare
 * `filtered text`.
 */
export function rejectRowSecurity({ s }: SqlNames): string {
  const tables = textArray(['outbox', 'feed', 'sources', 'consumers'].map((name) => `${s}.rail_${name}`));
  return `FOREACH filtered IN ARRAY ${tables} LOOP
    CONTINUE WHEN row_security_active(to_regclass(filtered)) IS NOT TRUE;
    CONTINUE WHEN (SELECT bool_or(polpermissive AND is_open) AND bool_and(polpermissive OR is_open)
      FROM pg_policy, LATERAL (SELECT pg_get_expr(polqual, polrelid) = 'true' AS is_open) policy
      WHERE polrelid = to_regclass(filtered) AND polcmd IN ('*', 'r')
        AND EXISTS (SELECT FROM unnest(polroles) given WHERE CASE given WHEN 0 THEN true ELSE pg_has_role(given, 'USAGE') END));
    RAISE 'Row-level security hides rows of % from the change feed. Turn it off there, or add a policy that is true',
      filtered USING ERRCODE = 'RL004';
  END LOOP;`;
}

/**
 * Fills the feed's tables if they are new, were truncated, or came from a dump of the schema alone. The lists of hidden
 * columns are recovered from the triggers' arguments and from `rail_known`. The new install id gives every reader a gap.
 */
export const refill = ({ s, outbox, rowTrigger }: SqlNames): string => `IF NOT EXISTS (SELECT FROM ${s}.rail_feed) THEN
  INSERT INTO ${s}.rail_sources
    SELECT convert_from(substr(tgargs, 1, cut - 1), getdatabaseencoding()),
      convert_from(substr(tgargs, cut + 1, length(tgargs) - cut - 1), getdatabaseencoding())::text[]
    FROM pg_trigger, position(decode('00', 'hex') IN tgargs) cut WHERE tgname = ${rowTrigger} ON CONFLICT DO NOTHING;
  INSERT INTO ${s}.rail_tables SELECT source, '{}', known
    FROM jsonb_each(${s}.rail_known()) kept (source, known) JOIN ${s}.rail_sources USING (source)
    WHERE known <> 'null' ON CONFLICT DO NOTHING;
  INSERT INTO ${s}.rail_feed VALUES (${FORMAT}, ${NEW_INSTALL_ID}, ${outbox}::regclass);
  DELETE FROM ${s}.rail_tables WHERE source = '${EVENTS}';
  PERFORM ${s}.rail_note(source, true) FROM ${s}.rail_tables;
END IF;`;

/** Writes a gap for every source if the outbox has a new file, as it has after TRUNCATE. */
export function detectTruncation(names: SqlNames): string {
  const { s, outbox, locks } = names;
  const file = `ARRAY[pg_relation_filenode(${outbox})::text]`;
  const stored = `(SELECT facts FROM ${s}.rail_tables WHERE source = '${EVENTS}')`;
  return `IF ${stored} IS DISTINCT FROM ${file} THEN
    IF pg_try_advisory_xact_lock(${locks.install}) THEN
      FOR label IN SELECT source FROM ${s}.rail_sources WHERE ${stored} <> ${file} LOOP
        ${appendGap(names)}
      END LOOP;
      INSERT INTO ${s}.rail_tables SELECT source, ${file} FROM ${s}.rail_sources WHERE source = '${EVENTS}'
        ON CONFLICT (source) DO UPDATE SET facts = excluded.facts;
    END IF;
  END IF;`;
}

/**
 * Writes a gap for every unlogged table after a crash or a failover, which empties such tables without firing a
 * trigger. `rail_uptime` is unlogged too, and so loses its one row at the same moment.
 */
export const detectCrash = (names: SqlNames): string => `IF NOT EXISTS (SELECT FROM ${names.s}.rail_uptime) THEN
    IF pg_try_advisory_xact_lock(${names.locks.install}) THEN
      FOR label IN SELECT source FROM ${names.s}.rail_sources WHERE source <> '${EVENTS}' LOOP
        target := ${tableOf('label')};
        CONTINUE WHEN NOT EXISTS (${FAMILY} SELECT FROM family JOIN pg_class c ON c.oid = member WHERE relpersistence = 'u');
        ${appendGap(names)}
      END LOOP;
      INSERT INTO ${names.s}.rail_uptime VALUES (now());
    END IF;
  END IF;`;
