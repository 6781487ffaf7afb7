/** Locks tables for installing or removing triggers, without making the application wait long or deadlock. */

/** Milliseconds to wait for a lock while holding others, and for the first lock at the first attempt. */
const SHORT_WAIT = 20;

/** The longest wait for the first lock, in milliseconds. Writers of that table queue behind it. */
const LONG_WAIT = 500;

const millisecondsOf = (setting: string): string =>
  `extract(epoch FROM current_setting('${setting}')::interval) * 1000`;

/**
 * A block that locks the tables in the variable `pending oid[]`, with their partitions.
 *
 * A deadlock needs the installer to hold one lock while it waits for another, so it waits long only for the first. If
 * any lock is busy, it releases them all, lets the transactions that held that one finish, and starts again with that
 * table. The caller's `lock_timeout`, if there is one, limits the whole block. The block leaves a short `lock_timeout`
 * in force, which the caller has to restore.
 */
export function lockTables(mode: 'SHARE ROW EXCLUSIVE' | 'ACCESS EXCLUSIVE'): string {
  const compatible = mode === 'ACCESS EXCLUSIVE' ? '' : 'AccessShareLock,RowShareLock,ShareUpdateExclusiveLock';
  return `DECLARE
    deadline timestamptz := clock_timestamp() + nullif(current_setting('lock_timeout')::interval, '0');
    longest integer := greatest(1, least(${LONG_WAIT}, ${millisecondsOf('deadlock_timeout')} / 2));
    shortest integer := least(${SHORT_WAIT}, longest / 4 + 1);
    first_wait integer := shortest;
    candidate oid;
    holders text[];
    since timestamptz;
  BEGIN
    LOOP
      BEGIN
        FOREACH candidate IN ARRAY pending LOOP
          BEGIN
            PERFORM set_config('lock_timeout', (CASE candidate WHEN pending[1] THEN first_wait ELSE shortest END)::text, true);
            EXECUTE format('LOCK ONLY %s IN ${mode} MODE', candidate::regclass);
            PERFORM set_config('lock_timeout', shortest::text, true);
            EXECUTE format('LOCK %s IN ${mode} MODE', candidate::regclass);
          -- A role with only the TRIGGER privilege may not use LOCK. Its CREATE TRIGGER takes the lock.
          EXCEPTION WHEN insufficient_privilege THEN NULL;
          END;
        END LOOP;
        EXIT;
      EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
        pending := candidate || array_remove(pending, candidate);
      END;
      since := clock_timestamp();
      holders := ARRAY(SELECT virtualtransaction FROM pg_locks
        WHERE granted AND pid IS DISTINCT FROM pg_backend_pid() AND mode <> ALL ('{${compatible}}')
          AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
          AND (relation = candidate OR relation IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = candidate)));
      LOOP
        IF clock_timestamp() > deadline THEN
          RAISE 'An open transaction is using %', candidate::regclass USING ERRCODE = 'lock_not_available';
        END IF;
        PERFORM pg_sleep(first_wait / 1000.0);
        EXIT WHEN NOT EXISTS (SELECT FROM pg_locks WHERE virtualtransaction = ANY (holders));
      END LOOP;
      -- Transactions that follow one another without a pause need a wait that is as long as one of them.
      first_wait := least(longest, 2 * greatest(first_wait, extract(epoch FROM clock_timestamp() - since) * 1000));
    END LOOP;
    PERFORM set_config('lock_timeout', shortest::text, true);
  END;`;
}
