import { checkKeys, checkOption } from '../../util/option-checks.js';
import { checkMethods } from '../active-record/version.js';
import { RECORD_OPTIONS, recordBridge, type RecordOptions } from '../bridge/record-bridge.js';
import { checkModelClasses } from '../bridge/model-checks.js';
import { watchLinks } from './links.js';
import { watchTransactions, withoutTransactions } from './transactions.js';
import { watchModel } from './writes.js';
import type { RecordModule } from '../../records/record-module.js';

export type NinotsModelClass = new (...args: any[]) => { save(): unknown; delete(): unknown };

export interface NinotsRecordOptions extends RecordOptions {
  /** The models' connection. Without it, events do not wait for a commit. */
  connection?: { begin(...args: any[]): unknown };
  /** @deprecated `connection` is enough: the library's `Transaction` class works through it. */
  Transaction?: { begin(...args: any[]): unknown; execute(...args: any[]): unknown };
}

const VERSION = '@ninots/orm 0.1.0';

/**
 * Creates a module that emits `db.<model>.*` events for the writes of @ninots/orm models.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { ninotsRecords, type NinotsModelClass } from 'rail-bus/orm/ninots';
 *
 * declare const Order: NinotsModelClass;
 * declare const connection: { begin(work: () => unknown): unknown };
 * const rail = new Rail().attach(ninotsRecords([Order], { connection }));
 * rail.on('db.order.created', ({ record }) => console.log(record));
 * ```
 */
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
      capabilities: { afterCommit: !!connection, before: true, previous: true },
      install(records) {
        for (const Model of classes) checkMethods(Model.prototype, Model.name, ['newQuery'], VERSION);
        if (connection) checkMethods(connection, 'connection', ['run', 'query', 'getRawConnection'], VERSION);
        const write = connection ? watchTransactions(records, connection) : withoutTransactions(records);
        const watchJoins = watchLinks(records, classes, write);
        for (const Model of classes) watchModel(records, Model, write, watchJoins);
      },
    },
    common,
  );
}
