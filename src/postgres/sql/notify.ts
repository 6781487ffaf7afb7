/**
 * How writers wake readers. Transactions that send a NOTIFY commit one at a time, so writers send one only while a
 * reader has asked for it.
 *
 * The sequence `rail_bell` holds the time until which some reader wants notifications. It is a sequence because those
 * are read without a snapshot or a row lock. A writer that does not notify holds a shared advisory lock, which tells a
 * reader that it has to keep polling.
 */
import { body } from '../../util/sql-quoting.js';
import { isFree, SAFE_SEARCH_PATH, type SqlNames } from './names.js';

/** How long writers go on notifying for a reader that has died, in milliseconds. */
const LINGER = 60_000;

export const NOW = `(date_part('epoch', clock_timestamp()) * 1000)::bigint`;

/** A transaction that has notified cannot be prepared. */
const MAY_PREPARE = `current_setting('max_prepared_transactions') <> '0'`;

/**
 * Statements for a writer, which has to declare `silent boolean`. They run once in a transaction: each `pg_notify` in a
 * subtransaction keeps 8 kB until the commit. A savepoint that is rolled back undoes the setting, the lock and the
 * notification together. The queue's usage is checked because a full queue would make the commit fail.
 */
export function wakeReaders({ notifyUntil, channel, hasWoken, locks }: SqlNames): string {
  const isUnwanted = `pg_sequence_last_value(${notifyUntil}) < ${NOW}`;
  return `IF current_setting(${hasWoken}, true) IS DISTINCT FROM 'on' THEN
      silent := ${isUnwanted};
      IF silent THEN silent := pg_try_advisory_xact_lock_shared(${locks.silent}); END IF;
      -- A reader may have asked for notifications, and found no lock, between those two statements.
      IF silent THEN silent := ${isUnwanted}; END IF;
      IF NOT silent THEN
        IF (CASE current_setting('rail.notify', true) WHEN 'off' THEN false WHEN 'on' THEN true ELSE NOT ${MAY_PREPARE} END)
          AND pg_notification_queue_usage() < 0.5 THEN
          PERFORM pg_notify('${channel}', ''), pg_try_advisory_xact_lock_shared(${locks.notifying});
        END IF;
      END IF;
      -- An assignment is cheaper than PERFORM.
      silent := set_config(${hasWoken}, 'on', true) IS NULL;
    END IF;`;
}

/**
 * Asks for notifications for `wanted` milliseconds. Returns the time until which they are on, if every commit from now
 * on will send one. With 0 it turns them off, and wakes the other readers so that they can ask again.
 */
export const listen = ({ s, notifyUntil, channel, locks }: SqlNames): string => `
CREATE OR REPLACE FUNCTION ${s}.rail_listen(wanted bigint) RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER
${SAFE_SEARCH_PATH} AS ${body(`
DECLARE
  until bigint := pg_sequence_last_value(${notifyUntil});
BEGIN
  PERFORM set_config('synchronous_commit', 'off', true);
  IF wanted = 0 THEN
    IF until > 0 THEN PERFORM setval(${notifyUntil}, 0), pg_notify('${channel}', ''); END IF;
    RETURN NULL;
  END IF;
  IF until < ${NOW} + wanted THEN until := setval(${notifyUntil}, ${NOW} + wanted + ${LINGER}); END IF;
  RETURN CASE WHEN NOT ${MAY_PREPARE} AND ${isFree(locks.silent)} THEN until END;
END`)};`;
