/**
 * The names and SQL fragments that the stored format is built from. A change to what this folder installs needs a new
 * `FORMAT` and an upgrade. Stored names, including those of function parameters, never change.
 *
 * Some stored names do not explain themselves. `rail_bell` holds the time until which notifications are on.
 * `rail_marks` holds timestamped snapshots for pruning. `rail_strangers` lists partitions that were written to before a
 * check saw them. `rail_note` stores a table's current state, and `rail_known` returns that state to the trigger. In
 * SQL, `label` is a table's qualified name, `target` is its oid, and `home` is the oid that the outbox had when it was
 * installed. In TypeScript, `s` is the feed's schema as a quoted identifier.
 */
import { identifier, literal } from '../../util/sql-quoting.js';

export const FORMAT = 3;

/**
 * The outbox's `source` for the application's own events. No table can have it, because a table's source contains a
 * dot.
 */
export const EVENTS = 'events';

/** A change is stored without its rows if the JSON of both versions together is larger than this. */
export const MAX_CHANGE_BYTES = 64 * 2 ** 20;

/** The SQLSTATEs that the feed raises, and the `RailError` code of each. */
export const RAISED: Record<string, string | undefined> = {
  RL001: 'UNSUPPORTED_VERSION',
  RL002: 'UNKNOWN_MODEL',
  RL003: 'NOT_INSTALLED',
  RL004: 'INVALID_OPTION',
};

/** The SQLSTATE that a read raises if the outbox was restored from a dump, until `rail_check` has reset it. */
export const RESTORED = 'RL005';

/** The SQLSTATEs for a lock that was not free in time, and for a deadlock. */
export const LOCK_FAILURES = ['55P03', '40P01'];

export const NEW_INSTALL_ID = `left(md5(gen_random_uuid()::text), 16)`;

export const SAFE_SEARCH_PATH = 'SET search_path = pg_catalog, pg_temp';

/** Makes the planner use indexes. The statistics of a queue, and of catalogs after a migration, are out of date. */
export const BY_INDEX = 'SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off';

/** The names in one feed's schema, as SQL. */
export function namesOf(schema: string) {
  const s = identifier(schema);
  const key = (purpose: string): string => `hashtextextended(${literal(`rail ${purpose} ${schema}`)}, 0)`;
  const spelled = schema.replace(/[^a-z0-9]/gu, (character) => `_${character.codePointAt(0)}_`);
  return {
    schema,
    s,
    outbox: literal(`${s}.rail_outbox`),
    /** The sequence that holds the time until which readers want notifications. */
    notifyUntil: literal(`${s}.rail_bell`),
    /** PGlite cannot UNLISTEN a name that needs quotes. If two schemas get the same channel, it only costs a read. */
    channel: `rail_outbox_${schema.replace(/[^a-z0-9]/g, '_')}`,
    /** A setting that is 'on' once the current transaction has notified the readers, or decided not to. */
    hasWoken: literal(`rail.has_woken_${spelled}`),
    /**
     * The prefix of a setting, to which a new partition's oid is appended. Its value is the file that this transaction
     * has recorded for the partition.
     */
    recordedFile: literal(`rail.file_${spelled}_`),
    /** Triggers fire in order of name. These come first, before another trigger can change the same row again. */
    rowTrigger: literal(`!${schema}_row`),
    truncateTrigger: literal(`!${schema}_truncate`),
    /** The keys of advisory locks. */
    locks: { install: key('install'), notifying: key('notifying'), silent: key('silent') },
  };
}

export type SqlNames = ReturnType<typeof namesOf>;

/** Whether nobody holds an advisory lock. The test takes the lock and releases it at once. */
export const isFree = (key: string): string =>
  `CASE WHEN pg_try_advisory_lock(${key}) THEN pg_advisory_unlock(${key}) ELSE false END`;

/** A snapshot on a standby does not list the open transactions, so a position taken there would skip them. */
export const REFUSE_STANDBY = `IF pg_is_in_recovery() THEN
    RAISE 'The change feed cannot run on a standby. Connect it to the primary' USING ERRCODE = 'RL004';
  END IF;`;
