import { checkKeys, checkOption } from '../../shared/options.js';
import { RECORD_OPTIONS, recordBridge, type RecordModule, type RecordOptions, type Records } from '../bridge.js';
import type { RecordTransaction } from '../held.js';
import { checkModelClasses } from '../models.js';
import { watchNinotsTransactions } from './transactions.js';
import { createCopy } from '../shape.js';
import type { Row } from '../types.js';
import { wrap } from '../wrap.js';

export type NinotsModelClass = new (...args: any[]) => { save(): unknown; delete(): unknown };

export interface NinotsRecordOptions extends RecordOptions {
  /** The models' connection. Without it, events do not wait for `connection.begin()` to commit. */
  connection?: { begin(...args: any[]): unknown };
  /** The library's `Transaction` class, if you use it. Needs `connection`. */
  Transaction?: { begin(...args: any[]): unknown; execute(...args: any[]): unknown };
}

/** Wraps `save` and `delete`: the library's listeners cannot be awaited or removed, and are not told of a delete. */
function watchModel(records: Records, Model: any, current: () => RecordTransaction | undefined): void {
  const key: string = Model.primaryKey ?? 'id';
  const { visible = [], hidden = [] } = Model;
  const events = records.model({ name: Model.name, key: [key], hidden: visible.length ? [] : hidden });
  const copy = createCopy();
  const soft = typeof Model.withTrashed === 'function';
  const rowOf = (values: Row): Row =>
    Object.fromEntries(Object.entries(values).filter(([field]) => !visible.length || visible.includes(field)));
  /** A loaded model has no old values until `syncOriginal()` or its first save. */
  function previousOf(model: any): Row | null {
    if (!Object.keys(model.original).length) return null;
    // A column that a new model never set has its default, which for this one is NULL.
    return { ...(soft && { deleted_at: null }), ...copy(model.original) };
  }
  const isTrashed = (values: Row | null): boolean => soft && !!values?.deleted_at;
  const deleting = new WeakSet<object>();

  async function create(model: any, save: () => Promise<boolean>): Promise<boolean> {
    Object.assign(model.attributes, await events.before('creating', { record: rowOf(model.attributes) }));
    const joined = current();
    try {
      return await save();
    } finally {
      // Also on a rejection: one of the model's own listeners may throw once the row is written.
      if (model.exists) events.after('created', { record: rowOf(model.attributes) }, joined ?? current());
    }
  }

  async function update(model: any, save: () => Promise<boolean>): Promise<boolean> {
    const stored = previousOf(model);
    // The library reports success for these, although its SQL does not run or cannot match.
    if (!model.attributes[key] || isTrashed(stored)) return save();
    const marks = isTrashed(model.attributes);
    // An inserted row is not read back, so the old value of a field that was left to its default is unknown.
    const isKnown = () => stored && Object.keys(model.attributes).every((field) => field in stored);
    const change = () => ({
      record: rowOf(model.attributes),
      previous: isKnown() ? rowOf(stored!) : null,
      soft: marks,
    });
    // Trashed just now, or loaded that way? Without old values there is no telling.
    const unclear = marks && !stored;
    if (!unclear) Object.assign(model.attributes, await events.before(marks ? 'deleting' : 'updating', change()));
    const joined = current();
    const saved = await save();
    if (saved && unclear) events.bulk('update', joined ?? current());
    else if (saved) events.after(marks ? 'deleted' : 'updated', change(), joined ?? current());
    return saved;
  }

  wrap(records, Model.prototype, 'save', ({ self, proceed }, ...args) => {
    // A subclass has a table of its own, and a soft delete saves.
    if (self.constructor !== Model || deleting.has(self)) return proceed(...args);
    return (self.exists ? update : create)(self, () => proceed(...args));
  });

  wrap(records, Model.prototype, 'delete', async ({ self, proceed }, ...args) => {
    if (self.constructor !== Model) return proceed(...args);
    const stored = soft ? previousOf(self) : null;
    const matches = self.exists && self.attributes[key] && !isTrashed(stored ?? self.attributes);
    if (matches) await events.before('deleting', { record: rowOf(self.attributes), soft });
    const joined = current();
    deleting.add(self);
    const deleted = await proceed(...args).finally(() => deleting.delete(self));
    const change = { record: rowOf(self.attributes), previous: stored && rowOf(stored), soft };
    if (matches && deleted) events.after('deleted', change, joined ?? current());
    return deleted;
  });
}

/** A module that emits `db.<model>.*` for `save()` and `delete()` of @ninots/orm models. */
export function ninotsRecords(models: readonly NinotsModelClass[], options: NinotsRecordOptions = {}): RecordModule {
  const classes = checkModelClasses(models, 'Ninots');
  checkKeys(options, ['connection', 'Transaction', ...RECORD_OPTIONS]);
  const { connection, Transaction, ...common } = options;
  checkOption(connection === undefined || typeof connection?.begin === 'function', 'connection', 'a Ninots connection');
  checkOption(
    Transaction === undefined || (connection && typeof Transaction?.execute === 'function'),
    'Transaction',
    "the Transaction class of Ninots, given along with 'connection'",
  );
  return recordBridge(
    {
      name: 'ninots-records',
      capabilities: { afterCommit: !!connection, before: true, previous: false },
      install(records) {
        const current = connection ? watchNinotsTransactions(records, connection, Transaction) : () => undefined;
        for (const Model of classes) watchModel(records, Model, current);
      },
    },
    common,
  );
}
