/**
 * The stored format: the tables and functions that the feed keeps in the database.
 * Any change here needs a new `FORMAT` and a step that upgrades the one before.
 *
 * Ids are taken before commit, so "everything up to id n" is no position. A position is a snapshot, `done`, and the
 * highest id that it saw, `top`. The next span is what a newer snapshot, `upto`, sees and `done` did not, read in pages
 * by id. That keeps the order of each row's changes, because a writer takes its id while it holds the row's lock.
 */
import { body, identifier, literal } from './quote.js';

export const FORMAT = 1;

/** A page ends with the row that takes it past this size. */
const PAGE_BYTES = 4 * 2 ** 20;

const PRUNE_ROWS = 10_000;

export const NEW_INSTALL_ID = `left(md5(gen_random_uuid()::text), 16)`;

const tables = (s: string): string => `
CREATE TABLE ${s}.rail_outbox (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
  written timestamptz NOT NULL DEFAULT clock_timestamp(),
  source text NOT NULL,
  operation text NOT NULL,
  new_row text,
  old_row text
);
CREATE INDEX rail_outbox_xid ON ${s}.rail_outbox (xid, id);
CREATE TABLE ${s}.rail_sources (source text PRIMARY KEY, hidden text[] NOT NULL, pruned_xid xid8, pruned_by pg_snapshot);
CREATE TABLE ${s}.rail_consumers (name text PRIMARY KEY, position jsonb NOT NULL, owner text, expires timestamptz);
CREATE TABLE ${s}.rail_marks (taken timestamptz PRIMARY KEY, snapshot pg_snapshot NOT NULL);
CREATE TABLE ${s}.rail_feed (version integer PRIMARY KEY, install text NOT NULL, home oid NOT NULL);
INSERT INTO ${s}.rail_feed VALUES (${FORMAT}, ${NEW_INSTALL_ID}, ${literal(`${s}.rail_outbox`)}::regclass);`;

// It runs as its owner, so writers need no rights on the outbox, and with fixed settings, so theirs change no value.
const capture = (s: string, channel: string): string => `
CREATE FUNCTION ${s}.rail_capture() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET bytea_output = hex
SET IntervalStyle = postgres SET DateStyle = ISO AS ${body(`
DECLARE
  new_json jsonb;
  old_json jsonb;
  hidden text[];
BEGIN
  IF TG_LEVEL = 'ROW' THEN
    BEGIN
      new_json := to_jsonb(NEW);
      old_json := to_jsonb(OLD);
    EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
      -- A json column can hold what jsonb cannot. The write stands, and is announced without its row.
      new_json := NULL;
    END;
    hidden := ARRAY(SELECT name FROM jsonb_object_keys(coalesce(new_json, old_json)) name
      WHERE lower(name COLLATE "C") = ANY (TG_ARGV[1]::text[]));
  END IF;
  INSERT INTO ${s}.rail_outbox (source, operation, new_row, old_row)
    VALUES (TG_ARGV[0], left(TG_OP, 1), (new_json - hidden)::text, (old_json - hidden)::text);
  IF current_setting('rail.notify', true) IS DISTINCT FROM 'off' THEN
    PERFORM pg_notify(${literal(channel)}, '');
  END IF;
  RETURN NULL;
END`)};
REVOKE ALL ON FUNCTION ${s}.rail_capture() FROM PUBLIC;`;

// STABLE gives every statement in it one snapshot. The planner is held to the indexes, since the statistics of a
// queue are always out of date. The result is a line of JSON, then tab-separated fields; JSON text holds no raw tab.
const read = (s: string): string => `
CREATE FUNCTION ${s}.rail_read(sources text[], place jsonb, size integer) RETURNS text LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS ${body(`
DECLARE
  done pg_snapshot := place->>'done';
  top bigint := place->>'top';
  upto pg_snapshot := place->>'upto';
  last bigint := place->>'last';
  after bigint := place->>'after';
  feed record;
  page record;
  gap jsonb;
  layouts jsonb;
BEGIN
  -- On PGlite the application shares this session, and may have a transaction open.
  IF pg_current_xact_id_if_assigned() IS NOT NULL THEN RETURN NULL; END IF;

  SELECT f.version, f.install, q.last_value AS taken, (SELECT max(id) FROM ${s}.rail_outbox) AS newest
    INTO feed FROM ${s}.rail_feed f, ${s}.rail_outbox_id_seq q;
  IF feed.install <> place->>'install' THEN
    gap := jsonb_build_object('reason', 'reset', 'sources', sources);
    done := '3:3:'; top := 0; upto := NULL;
  ELSIF feed.taken < coalesce(last, top) THEN
    gap := jsonb_build_object('reason', 'reset', 'sources', sources);
    done := pg_current_snapshot(); top := coalesce(feed.newest, 0); upto := NULL;
  ELSE
    SELECT jsonb_build_object('reason', 'pruned', 'sources', array_agg(source), 'xids', array_agg(pruned_xid::text))
      INTO gap FROM ${s}.rail_sources
      WHERE source = ANY (sources) AND pruned_xid IS NOT NULL AND (pruned_xid >= pg_snapshot_xmax(done) OR EXISTS (
        SELECT FROM pg_snapshot_xip(done) x WHERE x <= pruned_xid AND pg_visible_in_snapshot(x, pruned_by)))
      HAVING count(*) > 0;
  END IF;

  IF upto IS NULL THEN
    upto := pg_current_snapshot();
    last := greatest(top, feed.newest);
    -- "+ 0" keeps these off the primary key, where they would walk the whole outbox.
    after := least(top,
      (SELECT min(id + 0) - 1 FROM ${s}.rail_outbox WHERE xid >= pg_snapshot_xmax(done) AND id + 0 <= top),
      (SELECT min((SELECT id FROM ${s}.rail_outbox WHERE xid = ANY (ARRAY[x]) ORDER BY xid, id LIMIT 1)) - 1
        FROM pg_snapshot_xip(done) x WHERE pg_visible_in_snapshot(x, upto)));
  END IF;

  -- "id > top" also finds a transaction whose xid was in use before a crash of the server.
  SELECT max(id) AS id, count(*) = size OR max(bytes) >= ${PAGE_BYTES} AS cut,
      string_agg(concat_ws(E'\\t', id, to_hex((date_part('epoch', written) * 1e6)::bigint & 281474976710655),
        array_position(sources, source), operation, coalesce(new_row, ''), coalesce(old_row, '')), E'\\t') AS fields,
      array_agg(source) AS sources
    INTO page FROM (
      SELECT *, sum(own) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) AS bytes FROM (
        SELECT *, coalesce(octet_length(new_row), 0) + coalesce(octet_length(old_row), 0) AS own FROM ${s}.rail_outbox
        WHERE id > after AND id <= last AND source = ANY (sources) AND pg_visible_in_snapshot(xid, upto)
          AND (id > top OR NOT pg_visible_in_snapshot(xid, done))
        ORDER BY id LIMIT size) due) sized
    WHERE bytes - own < ${PAGE_BYTES};

  IF page.id IS NOT NULL THEN
    SELECT jsonb_object_agg(source, (SELECT hashtextextended(string_agg(concat_ws(' ', attname, atttypid), ','), 0)::text
        FROM pg_attribute WHERE attrelid = to_regclass(source) AND attnum > 0))
      INTO layouts FROM unnest(sources) source WHERE source = ANY (page.sources);
  END IF;

  RETURN concat(jsonb_build_object('version', feed.version, 'gap', gap, 'layouts', layouts,
    'more', page.cut AND page.id < last,
    'span', jsonb_build_object('install', feed.install, 'done', done::text, 'top', top::text,
      'upto', upto::text, 'last', last::text, 'after', after::text)), E'\\n', page.fields);
END`)};`;

// Age counts from the commit, which a row cannot know: it is old once a mark that is old enough has seen it.
const prune = (s: string): string => `
CREATE FUNCTION ${s}.rail_prune(retention interval, spacing interval) RETURNS boolean LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS ${body(`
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

/** A name that needs no quotes, since PGlite cannot stop listening to one that does. Sharing it costs only a read. */
export const channelOf = (schema: string): string => `rail_outbox_${schema.replace(/[^a-z0-9]/g, '_')}`;

export function createObjects(schema: string): string {
  const s = identifier(schema);
  return [tables(s), capture(s, channelOf(schema)), read(s), prune(s)].join('\n');
}

/** Dropping the trigger function drops the triggers. */
export function dropObjects(schema: string): string {
  const s = identifier(schema);
  return `DROP FUNCTION ${s}.rail_capture, ${s}.rail_read, ${s}.rail_prune CASCADE;
  DROP TABLE ${['outbox', 'sources', 'consumers', 'marks', 'feed'].map((name) => `${s}.rail_${name}`).join(', ')};`;
}
