/** Wraps a model's methods, since the library has no hooks. It keeps no old values and checks no row count. */
import type { RunModelWrite } from '../active-record/connections.js';
import { observe, watchBuilder } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import { DRIVER, OPERATIONS, withCount } from './driver.js';
import { writeLink } from './links.js';
import { writeWithReturning } from './postgres.js';
import { isCompleteKey, tableOf } from './table.js';

/** Returns the columns that the query's conditions fix to a single value. */
function equalitiesIn({ parts: { where } }: any): Row {
  if (where.some(({ joinCondition }: any) => joinCondition !== 'and')) return {};
  const exact = where.filter(
    (each: any) => each.type === 'operation' && each.operation === '=' && !each.negateCondition,
  );
  return Object.fromEntries(exact.map(({ column, value }: any) => [column, value]));
}

export function watchModel(records: Records, Model: any, write: RunModelWrite): void {
  const table = tableOf(records, Model);
  const { events, keyOf } = table;

  // Instances of a subclass are skipped, because a subclass has a table of its own.
  wrap(records, Model.prototype, 'save', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const previous = self._exists && events.wantsBefore('updating') && (await table.find(self));
    if (previous) Object.assign(self, await events.before('updating', { record: table.rowOf(self), previous }));
    else if (!self._exists) Object.assign(self, await events.before('creating', { record: table.valuesOf(self) }));
    return proceed(...args);
  });

  wrap(records, Model.prototype, 'delete', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const record = events.wantsBefore('deleting') && (await table.find(self));
    if (record) await events.before('deleting', { record });
    return proceed(...args);
  });

  function watch(query: any): unknown {
    const { connection } = query;
    const name = query.parts.table;
    watchBuilder(query, OPERATIONS, (operation, run, values) => {
      if (query.parts.table !== name) return writeLink(records, write, query, operation, run);
      const isInsert = operation === 'create' && !Array.isArray(values);
      const key = isInsert
        ? keyOf(values)
        : (operation === 'update' || operation === 'delete') && keyOf(equalitiesIn(query));
      const isOneRow = isInsert || (!!key && isCompleteKey(key));
      return write(connection, isOneRow ? name : undefined, async (writing) => {
        if (isOneRow && DRIVER.dialectOf(connection).hasReturning) {
          return writeWithReturning(table, query, operation, run, writing);
        }
        const lock = isOneRow ? await writing.lockOf(name) : '';
        // A generated key is in the result.
        const read = (result: any) =>
          table.read(connection, key && isCompleteKey(key) ? key : { ...result?.[0] }, lock);
        return observe(table, { operation, run: withCount(run), read: isOneRow ? read : undefined }, writing);
      });
    });
    return query;
  }

  // Wrapping the static method is enough, because the instance method of this name calls it.
  wrap(records, Model, 'getQuery', ({ self, proceed }, ...args) => {
    const query = proceed(...args);
    if (self !== Model) return query;
    return query instanceof Promise ? query.then(watch) : watch(query);
  });
}
