/** Wraps a model's methods: the library's listeners cannot be awaited or removed, and are not told of a delete. */
import type { RunModelWrite } from '../active-record/connections.js';
import { observe, watchBuilder, type BuilderResult } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import { isSqlite, tableOf } from './table.js';

const OPERATIONS = { insert: 'create', insertMany: 'create', update: 'update', delete: 'delete' } as const;

/** Returns the key's value if the builder's conditions restrict it to a single row. */
function idIn({ wheres }: any, key: string): unknown {
  if (wheres.some(({ boolean }: any) => boolean !== 'and')) return;
  return wheres.find(({ type, column, operator }: any) => type === 'Basic' && column === key && operator === '=')
    ?.value;
}

export function watchModel(records: Records, Model: any, write: RunModelWrite): void {
  const table = tableOf(records, Model);
  const { events, key, show } = table;
  const deleting = new WeakSet<object>();
  const watched = new WeakSet<object>();

  async function askToSave({ exists, attributes }: any): Promise<Row> {
    if (!exists) return events.before('creating', { record: show(attributes) });
    const previous = await table.find(attributes[key]);
    if (!previous) return {};
    const record = { ...previous, ...attributes };
    const soft = table.isTrashed(record);
    return events.before(soft ? 'deleting' : 'updating', { record: show(record), previous: show(previous), soft });
  }

  // A subclass has a table of its own.
  wrap(records, Model.prototype, 'save', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    // A soft delete calls `save()`, and has emitted its before-event already.
    if (!deleting.has(self)) Object.assign(self.attributes, await askToSave(self));
    return proceed(...args);
  });

  wrap(records, Model.prototype, 'delete', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const record = self.exists && (await table.find(self.attributes[key]));
    if (record) await events.before('deleting', { record: show(record), soft: table.isSoft });
    deleting.add(self);
    return proceed(...args).finally(() => deleting.delete(self));
  });

  function watch(builder: any): void {
    watched.add(builder);
    const { connection, fromTable } = builder;
    const sqlite = isSqlite(connection);
    watchBuilder(builder, OPERATIONS, (operation, run, values) => {
      if (builder.fromTable !== fromTable) return run();
      const id = operation === 'create' ? values?.[key] : idIn(builder, key);
      const read = (result: any) =>
        id == null ? table.read(sqlite ? 'rowid' : key, result?.lastInsertId) : table.read(key, id);
      const isOneRow = operation === 'create' ? !Array.isArray(values) : id != null;
      const statement = {
        operation,
        // Only on SQLite does the library's count of 0 mean that no row matched.
        run: () =>
          run().then((result): BuilderResult => ({ result, count: result?.changes || (sqlite ? 0 : undefined) })),
        read: isOneRow ? read : undefined,
      };
      const row = id == null ? undefined : `${fromTable} ${id}`;
      return write(connection, row, (writing) => observe(table, statement, writing));
    });
  }

  // With soft deletes, `newQuery` leaves trashed rows out and the other does not.
  for (const name of ['newQuery', 'newQueryWithoutScopes'].filter((name) => name in Model.prototype)) {
    wrap(records, Model.prototype, name, ({ self, proceed }, ...args) => {
      const builder = proceed(...args);
      if (self.constructor === Model && !watched.has(builder)) watch(builder);
      return builder;
    });
  }
}
