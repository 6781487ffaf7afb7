/**
 * Asks a database which of the application's statements wait for a lock. A monitor has `waiters()`, which gives the
 * ids of their connections, and `cancel(id)`. `rows` runs SQL as an administrator, on a connection of its own.
 */

/** The server settings that leave deadlocks to the harness. PostgreSQL's own choice of victim depends on timing. */
export const POSTGRES_SETTINGS = { deadlock_timeout: '1h', autovacuum: 'off' };

/**
 * `isApplication` is an SQL condition on `pg_stat_activity`, for a set-up in which Rail has connections of its own. A
 * statement that waits for one of those does not count as blocked: Rail must release the lock without anyone's help.
 */
export const postgresMonitor = (rows, isApplication = 'true') => ({
  async waiters() {
    const waiting = await rows(`
      WITH application AS (
        SELECT pid, pg_blocking_pids(pid) AS blockers FROM pg_stat_activity
        WHERE datname = current_database() AND (${isApplication})
      )
      SELECT pid FROM application
      WHERE blockers <> '{}' AND blockers <@ (SELECT array_agg(pid) FROM application) ORDER BY pid`);
    return waiting.map(({ pid }) => pid);
  },
  cancel: (pid) => rows(`SELECT pg_cancel_backend(${pid})`),
});

/** It sees row locks only, so a test of table locks must set a lock timeout. */
export async function mariadbMonitor(rows) {
  await rows('SET GLOBAL innodb_deadlock_detect = OFF, innodb_lock_wait_timeout = 3600');
  return {
    async waiters() {
      // The tables in information_schema are cached for 100 ms, and this report is not.
      const [{ Status }] = await rows('SHOW ENGINE INNODB STATUS');
      const waiting = Status.split('\n---TRANSACTION').filter((text, index) => index && /^LOCK WAIT/m.test(text));
      return waiting.map((text) => Number(/thread id (\d+)/.exec(text)[1])).sort();
    },
    cancel: (id) => rows(`KILL QUERY ${id}`),
  };
}
