/**
 * Reads a page of the outbox.
 *
 * Ids are taken before commit, so "everything up to id n" is no position. A position is a snapshot, `done`, and the
 * highest id that it saw, `top`. The next span is what a newer snapshot, `upto`, sees and `done` did not, read in pages
 * by id. That keeps the order of each row's changes, because a writer takes its id while it holds the row's lock.
 *
 * A position also has a `proof`: a sum over rows at both ends of the last span that had any. A database that has lost
 * commits, by a failover or a crash, no longer gives that sum, whatever it has used their ids for since.
 */
import { body } from '../../util/sql-quoting.js';
import { NOW } from './notify.js';
import { refuseFiltered } from './repair.js';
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

/** How long a reader of format 1, which cannot ask, gets notifications after each read. In milliseconds. */
const FIRST_FORMAT_WAIT = 10_000;

const MICROSECONDS = `(date_part('epoch', written) * 1e6)::bigint`;

const proofOf = (s: string, from: string, to: string, snapshot: string): string =>
  `(SELECT jsonb_build_object('from', ${from}::text, 'sum', sum(at)::text, 'at', max(at)::text, 'xid', min(xid::text::bigint)::text)
      FROM (SELECT xid, ${MICROSECONDS} AS at FROM ${s}.rail_outbox WHERE id > ${from} AND id <= least(${from} + ${PROOF_IDS}, ${to})
        UNION ALL SELECT xid, ${MICROSECONDS} FROM ${s}.rail_outbox
          WHERE id > greatest(${from} + ${PROOF_IDS}, ${to} - ${PROOF_IDS}) AND id <= ${to}) ends
      WHERE pg_visible_in_snapshot(xid, ${snapshot}))`;

/** A database in another encoding can hold text that UTF-8 cannot, which would fail every read of its page. */
export const sendable = ({ s }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_sendable(stored text) RETURNS boolean LANGUAGE plpgsql STABLE
${SAFE_SEARCH_PATH} AS ${body(`
BEGIN
  RETURN convert_to(stored, 'UTF8') IS NOT NULL;
EXCEPTION WHEN data_exception THEN
  RETURN false;
END`)};`;

/**
 * STABLE gives every statement in it one snapshot. The result is a line of JSON, then tab-separated fields; JSON text
 * holds no raw tab. A reader that names no `format` in its position is answered in format 1.
 */
export const read = (names: SqlNames): string => {
  const { s, outbox, bell, locks } = names;
  return `
CREATE OR REPLACE FUNCTION ${s}.rail_read(sources text[], place jsonb, size integer) RETURNS text LANGUAGE plpgsql STABLE
${SAFE_SEARCH_PATH} ${BY_INDEX} SET plan_cache_mode = force_generic_plan AS ${body(`
DECLARE
  done pg_snapshot := place->>'done';
  top bigint := place->>'top';
  upto pg_snapshot := place->>'upto';
  last bigint := place->>'last';
  after bigint := place->>'after';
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
  ${refuseFiltered(names)}

  SELECT CASE WHEN f.version = ${FORMAT} AND place->'format' IS NULL THEN 1 ELSE f.version END AS version, f.install,
      f.home = ${outbox}::regclass AS is_home, q.last_value AS taken,
      coalesce((SELECT max(id) FROM ${s}.rail_outbox), 0) AS newest,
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
    -- A replica was promoted, and the proof says nothing of the middle of so long a span.
    is_lost := true;
  END IF;

  IF feed.install <> place->>'install' THEN
    reason := 'reset'; done := '3:3:'; top := 0; upto := NULL; proven := NULL;
  ELSIF is_lost OR greatest(feed.taken, feed.newest) < coalesce(last, top) THEN
    -- What was written after the last change that the reader saw is new to it.
    top := feed.newest;
    IF proof->>'at' IS NOT NULL THEN
      top := coalesce((SELECT id FROM ${s}.rail_outbox WHERE ${MICROSECONDS} <= (proof->>'at')::bigint
        ORDER BY id DESC LIMIT 1), 0);
    END IF;
    reason := 'reset'; done := pg_current_snapshot(); upto := NULL; proven := NULL;
  ELSIF place->'stored' IS NOT NULL AND timeline <> place->>'timeline' THEN
    -- A stored position goes back with the data, so it cannot tell what its consumer had seen before a promotion.
    reason := 'reset';
  ELSE
    SELECT 'pruned', array_agg(source), array_agg(pruned_xid::text) INTO reason, lost, xids FROM ${s}.rail_sources
      WHERE source = ANY (sources) AND ${isPrunedPast('done')} HAVING count(*) > 0;
  END IF;

  IF upto IS NULL THEN
    upto := pg_current_snapshot();
    last := greatest(top, feed.newest);
    -- "+ 0" keeps these off the primary key, where they would walk the whole outbox.
    after := least(top,
      (SELECT min(id + 0) - 1 FROM ${s}.rail_outbox WHERE xid >= pg_snapshot_xmax(done) AND id + 0 <= top),
      (SELECT min((SELECT id FROM ${s}.rail_outbox WHERE xid = ANY (ARRAY[x]) ORDER BY xid, id LIMIT 1)) - 1
        FROM pg_snapshot_xip(done) x WHERE pg_visible_in_snapshot(x, upto)));
    IF after < last THEN proven := NULL; END IF;
  END IF;
  IF proven IS NULL THEN
    proven := least(after, last - 1);
    proof := ${proofOf(s, 'proven', 'last', 'upto')};
  END IF;

  -- "id > top" also finds a transaction whose xid was in use before a crash of the server.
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
      'bell', pg_sequence_last_value(${bell}), 'time', ${NOW}),
    'span', jsonb_build_object('install', feed.install, 'done', done::text, 'top', top::text, 'upto', upto::text,
      'last', last::text, 'after', after::text, 'proof', proof, 'server', server, 'timeline', timeline)),
    E'\\n', page.fields);
END`)};`;
};
