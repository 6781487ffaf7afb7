/** What the parts of the stored format share. Any change in this folder needs a new `FORMAT` and an upgrade. */
import { identifier, literal } from '../../util/sql-quoting.js';

export const FORMAT = 2;

/** The outbox's `source` for the application's own events. A table's always has a dot. */
export const EVENTS = 'events';

/** A change whose JSON is larger, both versions together, comes without its rows. */
export const MAX_CHANGE_BYTES = 64 * 2 ** 20;

/** The SQLSTATEs that the feed raises, and the `RailError` code of each. */
export const RAISED: Record<string, string | undefined> = {
  RL001: 'UNSUPPORTED_VERSION',
  RL002: 'UNKNOWN_MODEL',
  RL003: 'NOT_INSTALLED',
  RL004: 'INVALID_OPTION',
};

/** Raised by a read of an outbox that came with a dump, until a check has dealt with it. */
export const RESTORED = 'RL005';

/** The SQLSTATEs for a lock that was not free in time, and for a deadlock. */
export const LOCK_FAILURES = ['55P03', '40P01'];

export const NEW_INSTALL_ID = `left(md5(gen_random_uuid()::text), 16)`;

export const SAFE_SEARCH_PATH = 'SET search_path = pg_catalog, pg_temp';

/** The statistics of a queue are always out of date, so the planner is held to the indexes. */
export const BY_INDEX = 'SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off';

/** The names in one feed's schema, as SQL. */
export function namesOf(schema: string) {
  const s = identifier(schema);
  const key = (purpose: string): string => `hashtextextended(${literal(`rail ${purpose} ${schema}`)}, 0)`;
  return {
    schema,
    s,
    outbox: literal(`${s}.rail_outbox`),
    bell: literal(`${s}.rail_bell`),
    /** A name that needs no quotes, since PGlite cannot stop listening to one that does. Sharing it costs a read. */
    channel: `rail_outbox_${schema.replace(/[^a-z0-9]/g, '_')}`,
    /** Triggers fire in order of name. These go first, before another trigger can change the same row again. */
    rowTrigger: literal(`!${schema}_row`),
    truncateTrigger: literal(`!${schema}_truncate`),
    /** The keys of advisory locks. */
    locks: { install: key('install'), notifying: key('notifying'), silent: key('silent') },
  };
}

export type SqlNames = ReturnType<typeof namesOf>;

/** Whether nobody holds an advisory lock. It keeps the lock for no longer than it takes to ask. */
export const isFree = (key: string): string =>
  `CASE WHEN pg_try_advisory_lock(${key}) THEN pg_advisory_unlock(${key}) ELSE false END`;

/** A snapshot of a standby has no list of open transactions, so a position there would skip them. */
export const REFUSE_STANDBY = `IF pg_is_in_recovery() THEN
    RAISE 'The change feed cannot run on a standby. Connect it to the primary' USING ERRCODE = 'RL004';
  END IF;`;
