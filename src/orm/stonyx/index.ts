import { checkKeys, checkOption } from '../../util/option-checks.js';
import { RECORD_OPTIONS, recordBridge, type RecordOptions } from '../bridge/record-bridge.js';
import { checkModelList } from '../bridge/model-checks.js';
import { watchEvents, type StonyxOrmEvents } from './events.js';
import { watchStore, type StoreListener } from './store-writes.js';
import { chooseModels } from './table.js';
import { watchHooks, type StonyxHooks } from './writes.js';
import type { RecordModule } from '../../records/record-module.js';

export type { StonyxHooks, StonyxOrmEvents };

export interface StonyxRecordOptions extends RecordOptions {
  /** The names of the models to watch, such as `'phone-number'`. Required without a `store`; with one, default all. */
  models?: readonly string[];
}

/**
 * Creates a module that emits `db.<model>.*` events for the writes of @stonyx/orm, using its hooks or its `ormEvents`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { stonyxRecords, type StonyxHooks } from 'rail-bus/orm/stonyx';
 *
 * declare const orm: StonyxHooks; // `{ beforeHook, afterHook, store }` from @stonyx/orm
 * const rail = new Rail().attach(stonyxRecords(orm, { models: ['animal'] }));
 * rail.on('db.animal.updated', ({ id, changed }) => console.log(id, changed));
 * ```
 */
export function stonyxRecords(source: StonyxHooks | StonyxOrmEvents, options: StonyxRecordOptions = {}): RecordModule {
  const { beforeHook, afterHook, subscribe, store } = (source ?? {}) as Partial<StonyxHooks & StonyxOrmEvents>;
  const hasHooks = typeof beforeHook === 'function' && typeof afterHook === 'function';
  checkOption(
    hasHooks || typeof subscribe === 'function',
    'source',
    '{ beforeHook, afterHook }, which @stonyx/orm has from 0.2.1-beta.3, or ormEvents',
  );
  checkKeys(options, ['models', ...RECORD_OPTIONS]);
  const { models, ...common } = options;
  checkModelList(models);
  checkOption(models || store, 'models', 'a list of model names');
  return recordBridge(
    {
      name: 'stonyx-records',
      capabilities: { afterCommit: false, before: hasHooks, previous: !hasHooks || !!store },
      transactionless: true,
      install(records) {
        const watched = new Map(chooseModels(store, models).map((name) => [name, records.model({ name })]));
        if (!hasHooks) return watchEvents(records, source as StonyxOrmEvents, watched);
        const listeners = new Map<string, StoreListener>();
        for (const [name, events] of watched)
          listeners.set(name, watchHooks(records, source as StonyxHooks, name, events));
        if (store) watchStore(records, store, listeners);
      },
    },
    common,
  );
}
