/** Wraps a model's methods: the library's listeners cannot be awaited or removed, and are not told of a delete. */
import type { RunModelWrite } from '../active-record/connections.js';
import { observe, watchBuilder, type BuilderStatement } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import { isSqlite, tableOf, withCount } from './table.js';

const OPERATIONS = { insert: 'create', insertMany: 'create', update: 'update', delete: 'delete' } as const;

/** Returns the key's value if the builder's conditions restrict it to a single row. */
function idIn({ wheres }: any, key: string): unknown {
  if (wheres.some(({ boolean }: any) => boolean !== 'and')) return;
  return wheres.find(({ type, column, operator }: any) => type === 'Basic' && column === key && operator === '=')
    ?.value;
}

export function watchModel(
  records: Records,
  Model: any,
  write: RunModelWrite,
  watchJoins: (builder: any) => void,
): void {
  const table = tableOf(records, Model);
  const { events, key, show } = table;
  const deleting = new WeakSet<object>();
  const watched = new WeakSet<object>();

  async function emitBeforeSave({ exists, attributes }: any): Promise<Row> {
    if (!exists) return events.before('creating', { record: show(attributes) });
    if (!events.wantsBefore('updating') && !(table.isTrashed(attributes) && events.wantsBefore('deleting'))) return {};
    const previous = await table.find(attributes[key]);
    if (!previous) return {};
    const record = { ...previous, ...attributes };
    const soft = table.isTrashed(record);
    return events.before(soft ? 'deleting' : 'updating', { record: show(record), previous: show(previous), soft });
  }

  // Instances of a subclass are skipped, because a subclass has a table of its own.
  wrap(records, Model.prototype, 'save', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    // A soft delete calls `save()`, and has emitted its before-event already.
    if (!deleting.has(self)) Object.assign(self.attributes, await emitBeforeSave(self));
    return proceed(...args);
  });

  wrap(records, Model.prototype, 'delete', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const record = self.exists && events.wantsBefore('deleting') && (await table.find(self.attributes[key]));
    if (record) await events.before('deleting', { record: show(record), soft: table.isSoft });
    deleting.add(self);
    return proceed(...args).finally(() => deleting.delete(self));
  });

  function watch(builder: any): void {
    watched.add(builder);
    watchJoins(builder);
    const { connection, fromTable } = builder;
    const sqlite = isSqlite(connection);
    watchBuilder(builder, OPERATIONS, (operation, run, values) => {
      if (builder.fromTable !== fromTable) return run();
      const id = operation === 'create' ? values?.[key] : idIn(builder, key);
      const read = async (result: any) => {
        if (id != null) return table.read(key, id);
        // Bun's MySQL and PostgreSQL drivers do not give the library the generated key.
        if (result?.lastInsertId == null) return void (statement.inserted = values);
        return table.read(sqlite ? 'rowid' : key, result.lastInsertId);
      };
      const isOneRow = operation === 'create' ? !Array.isArray(values) : id != null;
      const statement: BuilderStatement = {
        operation,
        run: withCount(connection, run),
        read: isOneRow ? read : undefined,
      };
      const row = id == null ? undefined : `${fromTable} ${id}`;
      return write(connection, row, (writing) => observe(table, statement, writing));
    });
  }

  // With soft deletes, `newQuery` leaves trashed rows out and `newQueryWithoutScopes` does not.
  for (const name of ['newQuery', 'newQueryWithoutScopes'].filter((name) => name in Model.prototype)) {
    wrap(records, Model.prototype, name, ({ self, proceed }, ...args) => {
      const builder = proceed(...args);
      if (self.constructor === Model && !watched.has(builder)) watch(builder);
      return builder;
    });
  }
}
