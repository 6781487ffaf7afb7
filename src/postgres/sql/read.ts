/**
 * Reads a page of the outbox.
 *
 * Writers take ids before they commit, so "everything up to id n" would skip slow transactions. A position is therefore
 * a snapshot, `done`, together with the highest id that it saw, `top`. A span is the set of changes that a newer
 * snapshot, `upto`, sees and `done` did not. It is read in pages, in the order of ids. That keeps each row's changes in
 * order, because a writer takes its id while it holds the row's lock.
 *
 * A position also has a `proof`, which is a checksum of the first and last rows of the latest non-empty span. A
 * database that has lost commits in a failover or a crash no longer gives that checksum, even if it has reused their
 * ids.
 */
import { body } from '../../util/sql-quoting.js';
import { NOW } from './notify.js';
import { rejectRowSecurity } from './repair.js';
import {
  BY_INDEX,
  FORMAT,
  isFree,
  MAX_CHANGE_BYTES,
  SAFE_SEARCH_PATH,
  REFUSE_STANDBY,
  RESTORED,
  type SqlNames,
} from './names.js';
import { isPrunedPast } from './prune.js';

/** A page ends with the row that takes it past this size. */
const PAGE_BYTES = 4 * 2 ** 20;

/** How many ids at each end of a span its proof covers. */
const PROOF_IDS = 64;

/** A reader of format 1 cannot ask for notifications, so each of its reads turns them on for this many milliseconds. */
const FIRST_FORMAT_WAIT = 10_000;

const MICROSECONDS = `(date_part('epoch', written) * 1e6)::bigint`;

const proofOf = (s: string, from: string, to: string, snapshot: string): string =>
  `(SELECT jsonb_build_object('from', ${from}::text, 'sum', sum(at)::text, 'at', max(at)::text, 'xid', min(xid::text::bigint)::text)
      FROM (SELECT xid, ${MICROSECONDS} AS at FROM ${s}.rail_outbox WHERE id > ${from} AND id <= least(${from} + ${PROOF_IDS}, ${to})
        UNION ALL SELECT xid, ${MICROSECONDS} FROM ${s}.rail_outbox
          WHERE id > greatest(${from} + ${PROOF_IDS}, ${to} - ${PROOF_IDS}) AND id <= ${to}) ends
      WHERE pg_visible_in_snapshot(xid, ${snapshot}))`;

/** A database in another encoding can hold text that has no UTF-8 form, which would make every read of its page fail. */
export const sendable = ({ s }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_sendable(stored text) RETURNS boolean LANGUAGE plpgsql STABLE
${SAFE_SEARCH_PATH} AS ${body(`
BEGIN
  RETURN convert_to(stored, 'UTF8') IS NOT NULL;
EXCEPTION WHEN data_exception THEN
  RETURN false;
END`)};`;

/**
 * The function is STABLE so that all of its statements use one snapshot. The result is a line of JSON followed by
 * tab-separated fields, which is safe because JSON text contains no raw tab. An older reader is answered in the
 * `format` that its position names, or in format 1 if it names none.
 */
export const read = (names: SqlNames): string => {
  const { s, outbox, notifyUntil, locks } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_read(sources text[], place jsonb, size integer) RETURNS text LANGUAGE plpgsql STABLE
${SAFE_SEARCH_PATH} ${BY_INDEX} SET plan_cache_mode = force_generic_plan AS ${body(`
DECLARE
  done pg_snapshot := place->>'done';
  top bigint := place->>'top';
  upto pg_snapshot := place->>'upto';
  last bigint := place->>'last';
  after bigint := place->>'after';
  -- The last id that any writer had taken when the previous span began.
  scanned bigint := place->>'scanned';
  proof jsonb := place->'proof';
  proven bigint := proof->>'from';
  server text := date_part('epoch', pg_postmaster_start_time())::bigint;
  timeline text := place->>'timeline';
  is_unicode boolean := getdatabaseencoding() = 'UTF8';
  is_lost boolean := false;
  feed record;
  page record;
  reason text;
  lost text[] := sources;
  xids text[];
  layouts jsonb;
  filtered text;
BEGIN
  -- On PGlite the application shares this session, and may have a transaction open.
  IF pg_current_xact_id_if_assigned() IS NOT NULL THEN RETURN NULL; END IF;
  ${REFUSE_STANDBY}
  ${rejectRowSecurity(names)}

  SELECT CASE WHEN f.version = ${FORMAT} THEN least(f.version, coalesce((place->>'format')::integer, 1)) ELSE f.version END AS version,
      f.install, f.home = ${outbox}::regclass AS is_home, q.last_value AS taken,
      ${proofOf(s, 'proven', 'coalesce(last, top)', 'coalesce(upto, done)')} AS proof
    INTO feed FROM ${s}.rail_feed f, ${s}.rail_outbox_id_seq q;
  IF feed.is_home IS NOT TRUE THEN
    RAISE 'The change feed was restored from a dump, and is not ready yet' USING ERRCODE = '${RESTORED}';
  END IF;

  IF server IS DISTINCT FROM place->>'server' THEN
    BEGIN
      timeline := left(pg_walfile_name(pg_current_wal_lsn()), 8);
    EXCEPTION WHEN OTHERS THEN
      -- Not every host that speaks PostgreSQL has a write-ahead log to show.
      timeline := NULL;
    END;
  END IF;
  IF proof->>'sum' IS NOT NULL AND proof->>'sum' IS DISTINCT FROM feed.proof->>'sum' THEN
    is_lost := NOT EXISTS (SELECT FROM ${s}.rail_sources WHERE pruned_xid >= (proof->>'xid')::xid8);
    proven := NULL;
  ELSIF timeline <> place->>'timeline' AND coalesce(last, top) - proven > ${2 * PROOF_IDS} THEN
    -- A replica was promoted, and the proof does not cover the middle of a span this long.
    is_lost := true;
  END IF;
  IF feed.taken < coalesce(last, top) THEN
    is_lost := is_lost OR NOT EXISTS (SELECT FROM ${s}.rail_outbox WHERE id >= coalesce(last, top));
  END IF;

  IF feed.install <> place->>'install' THEN
    reason := 'reset'; done := '3:3:'; top := 0; upto := NULL; proven := NULL;
  ELSIF is_lost THEN
    -- The reader goes on with what was written after the last change that it saw.
    top := coalesce((SELECT max(id) FROM ${s}.rail_outbox), 0);
    IF proof->>'at' IS NOT NULL THEN
      top := coalesce((SELECT id FROM ${s}.rail_outbox WHERE ${MICROSECONDS} <= (proof->>'at')::bigint
        ORDER BY id DESC LIMIT 1), 0);
    END IF;
    reason := 'reset'; done := pg_current_snapshot(); upto := NULL; proven := NULL;
  ELSIF place->'stored' IS NOT NULL AND timeline <> place->>'timeline' THEN
    -- A stored position is lost together with the data, so after a promotion it cannot show what its consumer had seen.
    reason := 'reset';
  ELSE
    -- "source = ANY (sources)" would search the index once for each source.
    SELECT 'pruned', array_agg(source), array_agg(pruned_xid::text) INTO reason, lost, xids FROM ${s}.rail_sources
      WHERE array_position(sources, source) > 0 AND ${isPrunedPast('done')} HAVING count(*) > 0;
  END IF;

  IF upto IS NULL THEN
    upto := pg_current_snapshot();
    IF scanned IS NULL OR scanned > feed.taken OR reason IS NOT NULL THEN scanned := 0; END IF;
    -- The span's first and last ids are found through the transactions that have finished since the last span.
    -- Searching by id would pass all the rows of an open bulk load at every read, so that covers only ids taken since.
    -- "+ 0" keeps the planner from using the primary key.
    SELECT least(top, min(low) - 1), greatest(top, max(high)) INTO after, last FROM (
      SELECT min(id + 0), max(id + 0) FROM ${s}.rail_outbox WHERE xid >= pg_snapshot_xmax(done) AND xid < pg_snapshot_xmax(upto)
      UNION ALL SELECT (SELECT id FROM ${s}.rail_outbox WHERE xid = ANY (ARRAY[x]) ORDER BY xid, id LIMIT 1),
          (SELECT id FROM ${s}.rail_outbox WHERE xid >= x AND xid <= x ORDER BY xid DESC, id DESC LIMIT 1)
        FROM pg_snapshot_xip(done) x WHERE pg_visible_in_snapshot(x, upto)
      UNION ALL SELECT NULL, max(id) FROM ${s}.rail_outbox WHERE id > scanned) bounds (low, high);
    scanned := feed.taken - 1;
    IF after < last THEN proven := NULL; END IF;
  END IF;
  IF proven IS NULL THEN
    proven := least(after, last - 1);
    proof := ${proofOf(s, 'proven', 'last', 'upto')};
  END IF;

  -- "id > top" also finds a transaction that has reused an xid from before a crash of the server.
  SELECT max(id) AS id, count(*) = size OR max(bytes) >= ${PAGE_BYTES} AS cut,
      string_agg(concat_ws(E'\\t', id, to_hex(${MICROSECONDS} & 281474976710655), array_position(sources, source),
        CASE WHEN feed.version > 1 AND (octet_length(new_row) = 0 OR operation = 'E' AND NOT fits) THEN 'G' ELSE operation END,
        CASE WHEN fits THEN coalesce(new_row, '') ELSE '' END, CASE WHEN fits THEN coalesce(old_row, '') ELSE '' END,
        CASE WHEN feed.version > 1 THEN xid END), E'\\t') AS fields,
      array_agg(source) AS sources
    INTO page FROM (
      SELECT *, (own <= ${MAX_CHANGE_BYTES} OR operation = 'E')
          AND (is_unicode OR ${s}.rail_sendable(concat(new_row, old_row))) AS fits,
        sum(own) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) AS bytes FROM (
        SELECT *, coalesce(octet_length(new_row), 0) + coalesce(octet_length(old_row), 0) AS own FROM ${s}.rail_outbox
        WHERE id > after AND id <= last AND source = ANY (sources) AND pg_visible_in_snapshot(xid, upto)
          AND (id > top OR NOT pg_visible_in_snapshot(xid, done))
        ORDER BY id LIMIT size) due) sized
    WHERE bytes - own < ${PAGE_BYTES};

  IF page.id IS NOT NULL THEN
    SELECT jsonb_object_agg(source, (SELECT hashtextextended(string_agg(concat_ws(' ', attname, atttypid), ','), 0)::text
        FROM pg_attribute WHERE attrelid = relation AND attnum > 0) || coalesce((SELECT conkey::text
        FROM pg_constraint WHERE conrelid = relation AND contype = 'p'), ''))
      INTO layouts FROM unnest(sources) source, to_regclass(source) relation WHERE source = ANY (page.sources);
  END IF;
  IF feed.version = 1 THEN PERFORM ${s}.rail_listen(${FIRST_FORMAT_WAIT}); END IF;

  RETURN concat(jsonb_build_object('version', feed.version, 'layouts', layouts, 'more', page.cut AND page.id < last,
    'gap', CASE WHEN reason IS NOT NULL THEN jsonb_build_object('reason', reason, 'sources', lost, 'xids', xids) END,
    'traffic', jsonb_build_object('taken', feed.taken::text, 'isCrowded', NOT ${isFree(locks.notifying)},
      'bell', pg_sequence_last_value(${notifyUntil}), 'time', ${NOW}),
    'span', jsonb_build_object('install', feed.install, 'done', done::text, 'top', top::text, 'upto', upto::text,
      'last', last::text, 'after', after::text, 'proof', proof, 'server', server, 'timeline', timeline,
      'scanned', scanned::text)
      -- Older readers store the span as their position, which then tells a newer one what they have delivered.
      || CASE WHEN feed.version < ${FORMAT} THEN jsonb_build_object('sources', sources) ELSE '{}' END),
    E'\\n', page.fields);
END`)};`;
};
