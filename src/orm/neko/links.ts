/** Reports the writes of neko-orm's many-to-many relations, which bypass the models. */
import type { BulkOperation } from '../../records/types.js';
import type { RunModelWrite } from '../active-record/connections.js';
import { linkTable } from '../active-record/link-tables.js';
import { observe, watchBuilder } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import { wrap } from '../bridge/wrap-method.js';
import { OPERATIONS, withCount } from './driver.js';

export function writeLink(
  records: Records,
  write: RunModelWrite,
  query: any,
  operation: BulkOperation,
  run: () => Promise<any>,
) {
  const statement = { operation, run: withCount(run), read: undefined };
  return write(query.connection, undefined, (writing) =>
    observe(linkTable(records, query.parts.table), statement, writing),
  );
}

/**
 * A many-to-many relation writes its links with `Target.getQuery().getConnection().getQuery()`. Nothing else identifies
 * such a write, so after each `getConnection()` on a model's query, the connection's next query is watched.
 */
export function watchLinks(records: Records, classes: readonly any[], write: RunModelWrite): void {
  /** The connections whose next query is for a link table. The mark lasts until the current code yields. */
  const linking = new WeakSet<object>();
  const wrapped = new WeakSet<object>();

  function markNextQuery(connection: object): void {
    linking.add(connection);
    queueMicrotask(() => linking.delete(connection));
    const prototype = Object.getPrototypeOf(connection);
    if (wrapped.has(prototype)) return;
    wrapped.add(prototype);
    wrap(records, prototype, 'getQuery', ({ self, proceed }, ...args) =>
      linking.delete(self) ? watchLinkQuery(proceed(...args)) : proceed(...args),
    );
  }
  function followChain(query: any): unknown {
    const { getConnection } = query;
    if (typeof getConnection !== 'function') return query;
    const value = () => {
      const connection = getConnection.call(query);
      if (typeof connection?.getQuery === 'function') markNextQuery(connection);
      return connection;
    };
    return Object.defineProperty(query, 'getConnection', { value, writable: true, configurable: true });
  }
  function watchLinkQuery(query: any): unknown {
    watchBuilder(query, OPERATIONS, (operation, run) => writeLink(records, write, query, operation, run));
    return followChain(query);
  }
  // The base class is wrapped, since the target of a relation need not be a watched model.
  const baseOf = (Model: any): any =>
    Object.getPrototypeOf(Model).getQuery ? baseOf(Object.getPrototypeOf(Model)) : Model;
  for (const Base of new Set(classes.map(baseOf))) {
    wrap(records, Base, 'getQuery', ({ proceed }, ...args) => {
      const query = proceed(...args);
      return query instanceof Promise ? query.then(followChain) : followChain(query);
    });
  }
}
