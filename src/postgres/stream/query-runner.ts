/** Runs the function of a live query in one snapshot, and reports which tables it read. */
import type { ChangeStream, QueryOutcome, QueryRun, SnapshotQuery } from '../../internal/change-stream.js';
import type { PostgresDriver } from '../connection/driver.js';
import type { TableEvents } from '../rows/table-events.js';
import { callGuarded } from './idle-guard.js';
import { meterResults, type ResultMeter } from './result-meter.js';
import { classifyLockTimeout, LOCK_WAIT, lockedTables, parentTables } from './table-locks.js';

async function tablesRead(
  query: SnapshotQuery,
  followed: readonly TableEvents[],
): Promise<Omit<QueryOutcome, 'result'>> {
  const names = await lockedTables(query);
  const find = (name: string): TableEvents | undefined => followed.find(({ source }) => source === name);
  const others = names.filter((name) => !find(name));
  // The feed reports a change to a partition as a change to its parent.
  const parents = others.length ? (await parentTables(query, others)).filter(([, parent]) => find(parent)) : [];
  const read = new Set([...names, ...parents.map(([, parent]) => parent)].flatMap((name) => find(name) ?? []));
  // The rows would be correct now, but the feed would miss later changes to them.
  for (const { fault } of read) if (fault) throw fault;
  return {
    models: [...read].map(({ table }) => table.model),
    unwatched: others.filter((name) => !parents.some(([child]) => child === name)),
  };
}

export function runQuery(
  driver: PostgresDriver,
  followed: readonly TableEvents[],
  run: QueryRun,
): ReturnType<ChangeStream['runQuery']> {
  let transaction: Promise<unknown> | undefined;
  let meter: ResultMeter | undefined;
  let call: Promise<PromiseSettledResult<unknown>[]> | undefined;

  const outcome = new Promise<QueryOutcome>((resolve, reject) => {
    const options = { timeout: run.timeout, signal: run.signal, lockTimeout: LOCK_WAIT };
    transaction = driver
      .readSnapshot(options, async ({ connection, query }) => {
        const { connection: metered, stop } = (meter = meterResults(connection, run.onReceived, reject));
        const guarded = driver.adapter.poolSize === 1 ? callGuarded(run.query, metered) : undefined;
        call = Promise.allSettled([guarded?.call ?? new Promise((answer) => answer(run.query(metered)))]);
        const result = (await (guarded ? Promise.race([call, guarded.idle]) : call))[0]!;
        stop();
        try {
          // This does not wait for the rollback, which would delay the rows by a round trip.
          resolve({ result, ...(await tablesRead(query, followed)) });
        } catch (cause) {
          // After an error in SQL the transaction rejects every further statement, and that first error is the one to
          // report.
          throw result.status === 'rejected' ? result.reason : cause;
        }
      })
      .catch((cause) => reject(classifyLockTimeout(cause)))
      // The function may outlast its time limit, and by then the connection serves the application again.
      .finally(() => meter?.stop());
  });
  return { outcome, ended: transaction!.then(() => call) };
}
