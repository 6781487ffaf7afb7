/** Wraps a model's methods, since the library has no hooks. It keeps no old values and checks no row count. */
import type { RunModelWrite } from '../active-record/connections.js';
import { observe, watchBuilder, type BuilderResult } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import { DRIVER, endingWith, type NekoStatement } from './driver.js';
import { isCompleteKey, tableOf } from './table.js';

const OPERATIONS = {
  insert: 'create',
  insertGetId: 'create',
  update: 'update',
  upsert: 'upsert',
  delete: 'delete',
} as const;

const RETURNING = 'RETURNING 1';

/**
 * The PostgreSQL connection returns rows but no count, so the statement is made to return one row for each that it
 * writes.
 */
async function countByReturning(query: any, run: () => Promise<unknown>): Promise<BuilderResult> {
  const { connection } = query;
  let count: number | undefined;
  async function runQuery(compiled: NekoStatement): Promise<unknown> {
    // Another module that watches this model may have added it.
    const isThere = compiled.sql.endsWith(RETURNING);
    const rows = await connection.runQuery(isThere ? compiled : endingWith(compiled, RETURNING));
    count = rows.length;
    return isThere ? rows : [];
  }
  query.connection = Object.assign(Object.create(connection), { runQuery });
  try {
    return { result: await run(), count };
  } finally {
    query.connection = connection;
  }
}

async function runCounted(query: any, run: () => Promise<any>, needsCount: boolean): Promise<BuilderResult> {
  if (needsCount && DRIVER.dialectOf(query.connection).family === 'postgres') return countByReturning(query, run);
  const result = await run();
  return { result, count: result?.changes ?? result?.affectedRows };
}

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

  // A subclass has a table of its own.
  wrap(records, Model.prototype, 'save', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const previous = self._exists && (await table.find(self));
    if (previous) Object.assign(self, await events.before('updating', { record: table.rowOf(self), previous }));
    else if (!self._exists) Object.assign(self, await events.before('creating', { record: table.valuesOf(self) }));
    return proceed(...args);
  });

  wrap(records, Model.prototype, 'delete', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const record = await table.find(self);
    if (record) await events.before('deleting', { record });
    return proceed(...args);
  });

  function watch(query: any): unknown {
    const { connection } = query;
    const name = query.parts.table;
    watchBuilder(query, OPERATIONS, (operation, run, values) => {
      // A many-to-many relation turns a model's query to its junction table.
      if (query.parts.table !== name) return run();
      const isInsert = operation === 'create' && !Array.isArray(values);
      const key = isInsert
        ? keyOf(values)
        : (operation === 'update' || operation === 'delete') && keyOf(equalitiesIn(query));
      const isOneRow = isInsert || (!!key && isCompleteKey(key));
      return write(connection, isOneRow ? name : undefined, async (writing) => {
        const lock = isOneRow && !isInsert ? await writing.lockOf(name) : '';
        // A generated key is in the result.
        const read = (result: any) =>
          table.read(connection, key && isCompleteKey(key) ? key : { ...result?.[0] }, lock);
        const counted = () => runCounted(query, run, isOneRow && !isInsert);
        return observe(table, { operation, run: counted, read: isOneRow ? read : undefined }, writing);
      });
    });
    return query;
  }

  // The instance method of this name calls it.
  wrap(records, Model, 'getQuery', ({ self, proceed }, ...args) => {
    const query = proceed(...args);
    if (self !== Model) return query;
    return query instanceof Promise ? query.then(watch) : watch(query);
  });
}
