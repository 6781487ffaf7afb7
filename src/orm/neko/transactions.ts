/** neko-sql neither tracks transactions nor checks the response to a COMMIT, so this watches its statements. */
import { TrackedConnections, type RunModelWrite } from '../active-record/connections.js';
import type { Records } from '../bridge/record-bridge.js';
import { kindOf } from '../database/statements.js';
import { wrap } from '../bridge/wrap-method.js';
import { DRIVER, type NekoStatement } from './driver.js';

const METHODS = { beginTransaction: 'BEGIN', commit: 'COMMIT', rollback: 'ROLLBACK' };

/** `target` is a connection, or the prototype of many. */
export function watchTransactions(records: Records, target: object): RunModelWrite {
  const connections = new TrackedConnections(records, DRIVER, target);
  const isPostgres = DRIVER.dialectOf(target).family === 'postgres';
  /** For each connection, how many of its statements controlled a transaction. */
  const controlCounts = new WeakMap<object, number>();
  const bypassesRunQuery = new WeakSet<object>();

  /**
   * PostgreSQL answers a COMMIT after an error with ROLLBACK, but the library returns only rows, so this checks
   * beforehand.
   */
  async function commandOf(connection: object): Promise<string> {
    const refusal: any = isPostgres && (await DRIVER.send(connection, 'SELECT 1').catch((error: unknown) => error));
    return refusal?.code === '25P02' ? 'ROLLBACK' : 'COMMIT';
  }

  wrap(records, target, 'runQuery', ({ self, proceed }, statement: NekoStatement | string, ...rest) => {
    const sql = typeof statement === 'string' ? statement : statement?.sql;
    if (typeof sql !== 'string') return proceed(statement, ...rest);
    const kind = kindOf(sql);
    if (kind !== 'plain') controlCounts.set(self, (controlCounts.get(self) ?? 0) + 1);
    const isOwn = connections.holdsLock(self);
    let command: string | undefined;
    async function send(): Promise<unknown> {
      if (kind === 'commit' && !isOwn) command = await commandOf(self);
      return proceed(statement, ...rest);
    }
    return connections.follow(self, sql, send, (result: any) => (command ? { ...result, command } : result));
  });

  // In early versions, these methods bypass `runQuery`.
  for (const [name, sql] of Object.entries(METHODS)) {
    wrap(records, target, name, async ({ self, proceed }, ...args) => {
      const before = controlCounts.get(self);
      const command = sql === 'COMMIT' && bypassesRunQuery.has(self) ? await commandOf(self) : sql;
      const outcome = Promise.resolve(proceed(...args));
      await outcome.catch(() => {});
      if (controlCounts.get(self) !== before) return outcome;
      bypassesRunQuery.add(self);
      return connections.follow(
        self,
        sql,
        () => outcome,
        () => ({ command }),
      );
    });
  }
  return connections.write;
}
