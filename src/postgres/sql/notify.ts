/**
 * How writers wake readers. Transactions that notify commit one at a time, so they do it only while a reader asks.
 *
 * The bell is a sequence, since that is read without a snapshot or a row lock. It holds the time until which some reader
 * wants notifications. A writer that stays silent holds a shared lock, by which a reader knows not to sleep yet.
 */
import { body } from '../../util/sql-quoting.js';
import { isFree, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

/** How long writers go on notifying for a reader that has died, in milliseconds. */
const LINGER = 60_000;

export const NOW = `(date_part('epoch', clock_timestamp()) * 1000)::bigint`;

/** A transaction that has notified cannot be prepared. */
const MAY_PREPARE = `current_setting('max_prepared_transactions') <> '0'`;

/** Statements for a writer, which declares `silent boolean`. A full queue of notifications would fail its commit. */
export function wakeReaders({ bell, channel, locks }: SqlNames): string {
  const isUnwanted = `pg_sequence_last_value(${bell}) < ${NOW}`;
  return `silent := ${isUnwanted};
    IF silent THEN silent := pg_try_advisory_xact_lock_shared(${locks.silent}); END IF;
    -- A reader may have asked, and found no lock, in between.
    IF silent THEN silent := ${isUnwanted}; END IF;
    IF NOT silent THEN
      IF (CASE current_setting('rail.notify', true) WHEN 'off' THEN false WHEN 'on' THEN true ELSE NOT ${MAY_PREPARE} END)
        AND pg_notification_queue_usage() < 0.5 THEN
        PERFORM pg_notify('${channel}', ''), pg_try_advisory_xact_lock_shared(${locks.notifying});
      END IF;
    END IF;`;
}

/**
 * Asks for notifications for `wanted` milliseconds, and gives the bell's value if every commit from now on will send
 * one. With 0 it calls them off, and wakes the other readers, who may want to ask again.
 */
export const listen = ({ s, bell, channel, locks }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_listen(wanted bigint) RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER
${SAFE_SEARCH_PATH} AS ${body(`
DECLARE
  until bigint := pg_sequence_last_value(${bell});
BEGIN
  PERFORM set_config('synchronous_commit', 'off', true);
  IF wanted = 0 THEN
    IF until > 0 THEN PERFORM setval(${bell}, 0), pg_notify('${channel}', ''); END IF;
    RETURN NULL;
  END IF;
  IF until < ${NOW} + wanted THEN until := setval(${bell}, ${NOW} + wanted + ${LINGER}); END IF;
  RETURN CASE WHEN NOT ${MAY_PREPARE} AND ${isFree(locks.silent)} THEN until END;
END`)};`;
