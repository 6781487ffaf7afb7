/** What tools that work on every table of a database do to the feed's own: empty them, or filter their rows. */
import { textArray } from '../../util/sql-quoting.js';
import { append } from './capture.js';
import { EVENTS, FORMAT, NEW_INSTALL_ID, type SqlNames } from './names.js';

/** Row-level security would make the outbox look empty, unless a policy shows this role every row. Needs `filtered text`. */
export function refuseFiltered({ s }: SqlNames): string {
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
 * Fills tables that are new, were truncated, or came from a dump of the schema alone. What is hidden survives those in
 * the triggers' arguments and in `rail_known`. A new install id gives every reader a gap.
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

/** A gap for every source if the outbox has a new file, as after TRUNCATE. The file is kept as the fact of the events. */
export function noticeTruncation(names: SqlNames): string {
  const { s, outbox, locks } = names;
  const file = `ARRAY[pg_relation_filenode(${outbox})::text]`;
  const stored = `(SELECT facts FROM ${s}.rail_tables WHERE source = '${EVENTS}')`;
  return `IF ${stored} IS DISTINCT FROM ${file} THEN
    IF pg_try_advisory_xact_lock(${locks.install}) THEN
      FOR label IN SELECT source FROM ${s}.rail_sources WHERE ${stored} <> ${file} LOOP
        ${append(names, `label, 'U', '', NULL`)}
      END LOOP;
      INSERT INTO ${s}.rail_tables SELECT source, ${file} FROM ${s}.rail_sources WHERE source = '${EVENTS}'
        ON CONFLICT (source) DO UPDATE SET facts = excluded.facts;
    END IF;
  END IF;`;
}
