import { RailError } from '../../index.js';
import { checkKeys, checkOption } from '../../util/option-checks.js';
import { RECORD_OPTIONS, recordBridge, type RecordOptions, type Records } from '../bridge/record-bridge.js';
import { dialectOf, type Dialect } from '../database/dialects.js';
import { checkModelList, unknownModel, unsupportedVersion } from '../bridge/model-checks.js';
import type { PendingVerb } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import { describeModel, TypeormTable, type TableOf } from './table.js';
import { watchNestedWrites } from './nested-writes.js';
import { watchTransactions } from './transactions.js';
import { watchClearing, watchWrites } from './writes.js';
import type { RecordModule } from '../../records/record-module.js';

/** The members of a TypeORM `DataSource` that the adapter's types require. */
export interface DataSourceLike {
  readonly isInitialized: boolean;
  readonly options: { readonly type: string };
  readonly subscribers: unknown[];
}

export interface TypeormRecordOptions extends RecordOptions {
  /** The entities to watch, as classes, schemas or names. Default: all, with the junction tables of relations. */
  models?: readonly (string | object)[];
  /**
   * With `false`, the adapter reads nothing before a write, and takes no lock or transaction of its own. `previous` and
   * `changed` are then `null`. Default `true`.
   */
  previous?: boolean;
}

/** Returns a predicate for the watched entities. Listing an entity in `models` includes its child entities. */
function chooser(source: any, models: TypeormRecordOptions['models']): (metadata: any) => boolean {
  const chosen = models?.map((model: any): string => {
    if (model && source.hasMetadata(model)) return source.getMetadata(model).name;
    return unknownModel(
      model?.options?.name ?? model?.name ?? model,
      source.entityMetadatas.map(({ name }: any) => name),
    );
  });
  const isChosen = (metadata: any): boolean =>
    !!metadata && (!chosen || chosen.includes(metadata.name) || isChosen(metadata.parentEntityMetadata));
  return isChosen;
}

/** `extra` goes to the driver, and overrides TypeORM's own option. Both drivers default to ten connections. */
const poolSizeOf = ({ extra, poolSize }: any): number => extra?.max ?? extra?.connectionLimit ?? poolSize ?? 10;

/** A data source does not report its version, so this checks for the newest feature that the adapter needs. */
function checkVersion(runner: any): void {
  if (typeof runner.broadcaster?.broadcastAfterQueryEvent === 'function') return;
  unsupportedVersion('this TypeORM, which has no afterQuery', 'TypeORM 0.3.18 to 1.x');
}

/** Before-events come from a subscriber, since only there does a patch reach the caller's entity. */
function beforeHooks(tableOf: TableOf) {
  const hook =
    (action: PendingVerb, soft = false) =>
    async ({ metadata, entity, databaseEntity }: any): Promise<void> => {
      const table = tableOf(metadata);
      // Without a loaded row, either the statement targets unknown rows or the row no longer exists.
      if (!table?.events.wantsBefore(action) || !(action === 'creating' ? entity : databaseEntity)) return;
      const stored = databaseEntity && table.fromEntities([databaseEntity]);
      if (action === 'deleting') return void (await table.events.before(action, { record: stored, soft }));
      const patch = await table.events.before(action, {
        record: table.fromEntities([entity], stored),
        previous: table.readsPrevious ? stored : null,
      });
      if (entity) table.patch(entity, patch);
    };
  return {
    beforeInsert: hook('creating'),
    beforeUpdate: hook('updating'),
    beforeRemove: hook('deleting'),
    beforeSoftRemove: hook('deleting', true),
  };
}

function install(
  records: Records,
  source: any,
  dialect: Dialect,
  { models, hide, previous = true }: TypeormRecordOptions,
): void {
  if (!source.isInitialized) {
    throw new RailError('NOT_INITIALIZED', 'The DataSource has no entities yet. Await its initialize() first');
  }
  // A query runner takes no connection until its first query, so this one need not be released.
  const runner = source.createQueryRunner();
  checkVersion(runner);
  const isChosen = chooser(source, models);
  for (const { name } of source.entityMetadatas) records.model({ name });

  const tables = new WeakMap<object, TypeormTable>();
  const tableOf: TableOf = (metadata) => {
    if (!isChosen(metadata)) return;
    if (!tables.has(metadata))
      tables.set(metadata, new TypeormTable(records, metadata, source, dialect, hide, previous));
    return tables.get(metadata);
  };

  const subscriber = beforeHooks(tableOf);
  const subscribe = () => source.subscribers.includes(subscriber) || source.subscribers.unshift(subscriber);
  subscribe();
  records.onDetach(() => subscribe() && source.subscribers.splice(source.subscribers.indexOf(subscriber), 1));
  // Initializing the data source again replaces its subscribers.
  wrap(records, source, 'buildMetadatas', ({ proceed }) => proceed().then(() => void subscribe()));

  const prototype = Object.getPrototypeOf(runner);
  const tag = watchTransactions(records, source, dialect, prototype);
  watchWrites(records, source, dialect, tag, tableOf);
  watchNestedWrites(records, source, tag, tableOf);
  watchClearing(records, source, prototype, tag, tableOf);
}

/**
 * Creates a module that emits `db.<model>.*` events for the committed writes of an initialized TypeORM `DataSource`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { typeormRecords, type DataSourceLike } from 'rail-bus/orm/typeorm';
 *
 * declare const dataSource: DataSourceLike;
 * const rail = new Rail().attach(typeormRecords(dataSource, { models: ['Order'] }));
 * rail.on('db.order.created', ({ record }) => console.log(record));
 * ```
 */
export function typeormRecords(dataSource: DataSourceLike, options: TypeormRecordOptions = {}): RecordModule {
  checkOption(Array.isArray(dataSource?.subscribers), 'dataSource', 'a TypeORM DataSource');
  const dialect = dialectOf(dataSource.options.type, [
    'postgres',
    'mysql',
    'mariadb',
    'sqlite',
    'better-sqlite3',
    'sqljs',
  ]);
  checkKeys(options, ['models', 'previous', ...RECORD_OPTIONS]);
  const { models, previous = true, ...common } = options;
  checkOption(typeof previous === 'boolean', 'previous', 'true or false');
  checkModelList(models);
  return recordBridge(
    {
      name: 'typeorm-records',
      capabilities: { afterCommit: true, before: true, previous },
      install: (records) => install(records, dataSource, dialect, { models, previous, ...common }),
      poolSize: dialect.family === 'sqlite' ? undefined : poolSizeOf(dataSource.options),
      watched: () =>
        (dataSource as any).entityMetadatas
          .filter(chooser(dataSource, models))
          .map((metadata: unknown) => describeModel(metadata, common.hide)),
    },
    common,
  );
}
