/** Passes each statement of a data source through the session of its connection. */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import { CommitOrder } from '../database/commit-order.js';
import type { Outcome, Plan, Statement } from '../database/row-capture.js';
import { followSessions } from '../database/connection-state.js';
import { wrap } from '../bridge/wrap-method.js';
import type { TypeormTable } from './table.js';

export type Send = (sql: string, parameters?: unknown[]) => Promise<any>;

/** A write whose statement has been built. */
export interface Planned {
  table: TypeormTable;
  plan: Plan;
  reads(send: Send): Pick<Statement, 'name' | 'matching' | 'withKeysOf' | 'where'>;
  outcomeOf(result: any): Outcome;
}

/** Ties a write to its statement, by the list of parameters that goes with it. */
export type Mark = (parameters: unknown[], planned: Planned) => void;

/** The classes serve every data source. `connection` is the name before TypeORM 1. */
export const sourceOf = (user: any): unknown => user.dataSource ?? user.connection;

/** A runner that acts on the real one, but for some of its members. */
export const withMembers = (runner: any, members: object): any =>
  new Proxy(runner, { get: (target, key) => (key in members ? members : target)[key] });

/** Subscribers may make queries of their own, so they are told before and after a turn, never in it. */
function quiet(runner: any, afterQuery?: (notice: unknown[]) => void): any {
  const broadcaster = {
    broadcast: async (event: string, ...notice: unknown[]) => event === 'AfterQuery' && afterQuery?.(notice),
    broadcastBeforeQueryEvent() {},
    broadcastAfterQueryEvent: (_: unknown, ...notice: unknown[]) => afterQuery?.(notice),
  };
  return withMembers(runner, { broadcaster });
}

export function watchTransactions(records: Records, source: any, dialect: Dialect, prototype: object): Mark {
  const order = new CommitOrder();
  const sessionOf = followSessions(records, dialect, order);
  const writes = new WeakMap<object, Planned>();

  async function follow(runner: any, query: (...args: any[]) => Promise<any>, args: any[]): Promise<unknown> {
    const [sql, parameters] = args;
    const handle = await runner.connect();
    const session = sessionOf(handle);
    if (session.ignores(sql)) return query.apply(runner, args);

    let notice: any[] | undefined;
    let result: unknown;
    const proceed = async () =>
      (result = await query.apply(
        quiet(runner, (given) => (notice = given)),
        args,
      ));
    const send: Send = (...own) => query.apply(quiet(runner), own);
    const planned = writes.get(parameters);
    await runner.broadcaster.broadcast('BeforeQuery', sql, parameters);
    try {
      if (planned) {
        const { table, plan, reads, outcomeOf } = planned;
        const statement = { ...reads(send), table, dialect, send: () => proceed().then(outcomeOf) };
        await session.write({ handle, send }, plan, (turn) => plan.run({ ...statement, ...turn }));
      } else {
        // Only the notice has the driver's own result.
        await session.follow({ handle, send }, sql, proceed, () => notice?.[4]);
      }
      return result;
    } finally {
      if (notice) await runner.broadcaster.broadcast('AfterQuery', ...notice);
    }
  }

  wrap(records, prototype, 'query', ({ self, proceed, method }, ...args) =>
    sourceOf(self) === source && !self.isReleased ? follow(self, method, args) : proceed(...args),
  );
  // Everyone shares SQLite's one runner. A listener's transaction, begun before the runner has noted the commit,
  // would be taken for a nested one and never end.
  if (dialect.family === 'sqlite') {
    wrap(records, prototype, 'commitTransaction', ({ self, proceed }) =>
      sourceOf(self) === source ? order.withhold(proceed) : proceed(),
    );
  }
  return (parameters, planned) => void writes.set(parameters, planned);
}
