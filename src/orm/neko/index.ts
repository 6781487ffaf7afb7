import { checkKeys, checkOption } from '../../shared/options.js';
import { RECORD_OPTIONS, recordBridge, type RecordModule, type RecordOptions, type Records } from '../bridge.js';
import type { RecordTransaction } from '../held.js';
import { checkModelClasses } from '../models.js';
import { followSavepoint } from '../sql.js';
import type { Row } from '../types.js';
import { wrap } from '../wrap.js';

export type NekoModelClass = new (...args: any[]) => { save(): unknown; delete(): unknown };

export interface NekoConnection {
  beginTransaction(): unknown;
  commit(): unknown;
  rollback(): unknown;
}

export interface NekoRecordOptions extends RecordOptions {
  /** The models' connection, or its class if each request has its own. Without it, events do not wait for a commit. */
  connection?: NekoConnection | (abstract new (...args: any[]) => NekoConnection);
}

interface Open {
  transaction: RecordTransaction;
  /** PostgreSQL has refused a statement, so it will answer COMMIT by rolling back, which the library does not check. */
  aborted: boolean;
  onQuery(query: { sql: string }): void;
}

/** `target` is a connection or the prototype of many. Returns a function that gives one's open transaction. */
function watchTransactions(records: Records, target: object) {
  // Holds a connection only between its BEGIN and its COMMIT or ROLLBACK, and weakly in case those never come.
  const open = new WeakMap<object, Open>();
  let attached = true;

  function end(connection: any): Open | undefined {
    const state = open.get(connection);
    open.delete(connection);
    if (state) connection.off?.('query', state.onQuery);
    return state;
  }

  wrap(records, target, 'beginTransaction', async ({ self, proceed }, ...args) => {
    const result = await proceed(...args);
    if (open.has(self)) return result;
    const state: Open = {
      transaction: records.transaction(),
      aborted: false,
      onQuery({ sql }) {
        // Detaching cannot reach the connections of a class, so each lets go at its next statement.
        if (!attached) end(self);
        else if (followSavepoint(state.transaction, sql) === 'rollbackTo') state.aborted = false;
      },
    };
    open.set(self, state);
    self.on?.('query', state.onQuery);
    return result;
  });
  wrap(records, target, 'commit', async ({ self, proceed }, ...args) => {
    const result = await proceed(...args).catch((cause) => {
      end(self)?.transaction.rollback();
      throw cause;
    });
    const state = end(self);
    state?.transaction[state.aborted ? 'rollback' : 'commit']();
    return result;
  });
  wrap(records, target, 'rollback', ({ self, proceed }, ...args) =>
    proceed(...args).finally(() => end(self)?.transaction.rollback()),
  );
  if ('runQuery' in target) {
    wrap(records, target, 'runQuery', ({ self, proceed }, ...args) =>
      proceed(...args).catch((cause) => {
        // Only PostgreSQL's errors have a severity.
        if (cause?.severity && open.has(self)) open.get(self)!.aborted = true;
        throw cause;
      }),
    );
  }
  records.onDetach(() => {
    attached = false;
    end(target);
  });
  return (connection: object) => open.get(connection)?.transaction;
}

/** Wraps `save` and `delete`, since the library has no hooks. It keeps no old values and checks no row count. */
function watchModel(records: Records, Model: any, current: (Model: any) => RecordTransaction | undefined): void {
  const { _primary_keys: key = ['id'], _guarded: hidden, _fillable: declared = [] } = new Model();
  const fields: string[] = [...new Set<string>([...key, ...declared])];
  const events = records.model({ name: Model.name, key, hidden, fields });
  const pick = (model: any, names: string[]): Row => Object.fromEntries(names.map((name) => [name, model[name]]));
  /** The library reads NULL as `undefined`. */
  const rowOf = (model: any): Row => Object.fromEntries(fields.map((field) => [field, model[field] ?? null]));

  async function read(model: any): Promise<Row | undefined> {
    if (key.some((field: string) => (model[field] ?? null) === null)) return;
    const found = await Model.findByPrimaryKey(pick(model, key));
    return found ? rowOf(found) : undefined;
  }

  wrap(records, Model.prototype, 'save', async ({ self, proceed }, ...args) => {
    // A subclass has a table of its own.
    if (self.constructor !== Model) return proceed(...args);
    const isNew = !self._exists;
    const previous = isNew ? undefined : await read(self);
    if (!isNew && !previous) return proceed(...args);
    const record = isNew ? pick(self, fields) : rowOf(self);
    Object.assign(self, await events.before(isNew ? 'creating' : 'updating', { record, previous }));

    const joined = current(Model);
    const announce = (row: Row) =>
      events.after(isNew ? 'created' : 'updated', { record: row, previous }, joined ?? current(Model));
    const result = await proceed(...args).catch((cause) => {
      // The row is written before it is read back, which fails if it has left a global scope.
      if (isNew ? self._exists : /No record found/.test(cause?.message)) announce(pick(self, fields));
      throw cause;
    });
    announce(rowOf(self));
    return result;
  });

  wrap(records, Model.prototype, 'delete', async ({ self, proceed }, ...args) => {
    const record = self.constructor === Model ? await read(self) : undefined;
    if (!record) return proceed(...args);
    await events.before('deleting', { record });
    const joined = current(Model);
    const result = await proceed(...args);
    events.after('deleted', { record }, joined ?? current(Model));
    return result;
  });
}

/** A module that emits `db.<model>.*` for `save()` and `delete()` of @devbro/neko-orm models. */
export function nekoRecords(models: readonly NekoModelClass[], options: NekoRecordOptions = {}): RecordModule {
  const classes = checkModelClasses(models, 'neko-orm');
  checkKeys(options, ['connection', ...RECORD_OPTIONS]);
  const { connection, ...common } = options;
  const target = typeof connection === 'function' ? connection.prototype : connection;
  checkOption(
    connection === undefined || typeof target?.beginTransaction === 'function',
    'connection',
    'a neko-sql connection, or the class of those that your factory makes',
  );
  return recordBridge(
    {
      name: 'neko-records',
      capabilities: { afterCommit: !!connection, before: true, previous: true },
      install(records) {
        const transactionOf = target && watchTransactions(records, target);
        const current = (Model: any) => transactionOf?.(target === connection ? target : Model.getConnection());
        for (const Model of classes) watchModel(records, Model, current);
      },
    },
    common,
  );
}
