/** Passes each statement of a data source through the transaction tracker of its connection. */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import { CommitOrder } from '../database/commit-order.js';
import { capture, type CaptureStrategy, type TableReads, type WriteResult } from '../database/pending-write.js';
import { createTrackers } from '../database/connection-state.js';
import { wrap } from '../bridge/wrap-method.js';
import type { TypeormTable } from './table.js';

export type SendSql = (sql: string, parameters?: unknown[]) => Promise<any>;

/** A write whose statement has been built. */
export interface TypeormWrite {
  table: TypeormTable;
  strategy: CaptureStrategy;
  reads(send: SendSql): TableReads;
  resultOf(result: any): WriteResult;
}

/** Associates a write with its statement, which is recognized by the identity of its parameter list. */
export type TagTypeormWrite = (parameters: unknown[], planned: TypeormWrite) => void;

/** The wrapped prototypes are shared by all data sources. Before TypeORM 1, the property was called `connection`. */
export const sourceOf = (user: any): unknown => user.dataSource ?? user.connection;

/** Returns a proxy of a query runner in which some members are replaced. */
export const withMembers = (runner: any, members: object): any =>
  new Proxy(runner, { get: (target, key) => (key in members ? members : target)[key] });

/**
 * Subscribers may run queries of their own, so they are notified only while the connection is not reserved for a write.
 */
function withoutSubscribers(runner: any, afterQuery?: (notice: unknown[]) => void): any {
  const broadcaster = {
    broadcast: async (event: string, ...notice: unknown[]) => event === 'AfterQuery' && afterQuery?.(notice),
    broadcastBeforeQueryEvent() {},
    broadcastAfterQueryEvent: (_: unknown, ...notice: unknown[]) => afterQuery?.(notice),
  };
  return withMembers(runner, { broadcaster });
}

export function watchTransactions(records: Records, source: any, dialect: Dialect, prototype: object): TagTypeormWrite {
  const order = new CommitOrder();
  const trackerOf = createTrackers(records, dialect, order);
  const writes = new WeakMap<object, TypeormWrite>();

  async function follow(runner: any, query: (...args: any[]) => Promise<any>, args: any[]): Promise<unknown> {
    const [sql, parameters] = args;
    const handle = await runner.connect();
    const tracker = trackerOf(handle);
    if (tracker.ignores(sql)) return query.apply(runner, args);

    let notice: any[] | undefined;
    let result: unknown;
    const proceed = async () =>
      (result = await query.apply(
        withoutSubscribers(runner, (given) => (notice = given)),
        args,
      ));
    const send: SendSql = (...own) => query.apply(withoutSubscribers(runner), own);
    const planned = writes.get(parameters);
    await runner.broadcaster.broadcast('BeforeQuery', sql, parameters);
    try {
      if (planned) {
        const { table, strategy, reads, resultOf } = planned;
        // The list is copied, because another module on this data source would recognize it as that of the write.
        const explain = () => send(`EXPLAIN ${sql}`, [...parameters]);
        const details = { table, dialect, sql, explain, send: () => proceed().then(resultOf) };
        await capture(tracker, { handle, send }, strategy, reads(send), details);
      } else {
        // Only the arguments of the AfterQuery broadcast include the driver's own result.
        await tracker.follow({ handle, send }, sql, proceed, () => notice?.[4]);
      }
      return result;
    } finally {
      if (notice) await runner.broadcaster.broadcast('AfterQuery', ...notice);
    }
  }

  wrap(records, prototype, 'query', ({ self, proceed, method }, ...args) =>
    sourceOf(self) === source && !self.isReleased ? follow(self, method, args) : proceed(...args),
  );
  // SQLite has one shared runner. If a listener began a transaction before the runner had recorded the commit, TypeORM
  // would treat it as nested, and it would never end.
  if (dialect.family === 'sqlite') {
    wrap(records, prototype, 'commitTransaction', ({ self, proceed }) =>
      sourceOf(self) === source ? order.withhold(proceed) : proceed(),
    );
  }
  return (parameters, planned) => void writes.set(parameters, planned);
}
