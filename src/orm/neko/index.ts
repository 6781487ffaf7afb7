import { checkKeys, checkOption } from '../../util/option-checks.js';
import { untrackedWrites } from '../active-record/connections.js';
import { RECORD_OPTIONS, recordBridge, type RecordOptions } from '../bridge/record-bridge.js';
import { checkMethods } from '../active-record/version.js';
import { checkModelClasses } from '../bridge/model-checks.js';
import { DRIVER } from './driver.js';
import { watchLinks } from './links.js';
import { watchTransactions } from './transactions.js';
import { watchModel } from './writes.js';
import type { RecordModule } from '../../records/record-module.js';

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

const VERSION = '@devbro/neko-orm 0.1.19';

/**
 * Creates a module that emits `db.<model>.*` events for the writes of @devbro/neko-orm models.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { nekoRecords, type NekoConnection, type NekoModelClass } from 'rail-bus/orm/neko';
 *
 * declare const Order: NekoModelClass;
 * declare const connection: NekoConnection;
 * const rail = new Rail().attach(nekoRecords([Order], { connection }));
 * rail.on('db.order.deleted', ({ id }) => console.log(id));
 * ```
 */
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
        for (const Model of classes) {
          checkMethods(Model, Model.name, ['getQuery', 'findByPrimaryKey'], VERSION);
          checkMethods(Model.prototype, Model.name, ['fillAndMutate'], VERSION);
        }
        if (target) checkMethods(target, 'connection', ['runQuery', 'getQueryGrammar'], VERSION);
        const write = target ? watchTransactions(records, target) : untrackedWrites(records, DRIVER);
        watchLinks(records, classes, write);
        for (const Model of classes) watchModel(records, Model, write);
      },
    },
    common,
  );
}
