import { RailError } from '../../index.js';
import { checkKeys, checkOption } from '../../shared/options.js';
import { RECORD_OPTIONS, recordBridge, type RecordModule, type RecordOptions, type Records } from '../bridge.js';
import { checkModelList, unknownModel } from '../models.js';
import { checkDatabase, followSessions, isControl } from '../sql.js';
import { TypeormTable } from './table.js';
import { WRITES } from './writes.js';
import type { Pending } from '../types.js';
import { wrap } from '../wrap.js';

/** The part of a TypeORM `DataSource` that shows in its types. */
export interface DataSourceLike {
  readonly isInitialized: boolean;
  readonly options: { readonly type: string };
  readonly subscribers: unknown[];
}

export interface TypeormRecordOptions extends RecordOptions {
  /** The entities to watch, as classes, schemas or names. Default: all, with the junction tables of relations. */
  models?: readonly (string | object)[];
}

type TableOf = (metadata: any) => TypeormTable | undefined;

function chooseTables(records: Records, source: any, { models, hide }: TypeormRecordOptions): TableOf {
  const known: string[] = source.entityMetadatas.map(({ name }: any) => name);
  const chosen = models?.map((model: any): string => {
    if (model && source.hasMetadata(model)) return source.getMetadata(model).name;
    return unknownModel(model?.options?.name ?? model?.name ?? model, known);
  });
  for (const name of known) records.model({ name });

  const tables = new WeakMap<object, TypeormTable>();
  const isChosen = (metadata: any): boolean =>
    !!metadata && (!chosen || chosen.includes(metadata.name) || isChosen(metadata.parentEntityMetadata));
  return (metadata) => {
    if (!isChosen(metadata)) return;
    if (!tables.has(metadata)) tables.set(metadata, new TypeormTable(records, metadata, source.driver, hide));
    return tables.get(metadata);
  };
}

/** Before-events come from a subscriber, since only there does a patch reach the caller's entity. */
function beforeHooks(tableOf: TableOf) {
  const hook =
    (action: Pending, soft = false) =>
    async ({ metadata, entity, databaseEntity }: any): Promise<void> => {
      const table = tableOf(metadata);
      // Without a loaded row it is a statement on unknown rows, or the row is gone.
      if (!table || !(action === 'creating' ? entity : databaseEntity)) return;
      const stored = databaseEntity && table.fromEntities([databaseEntity]);
      if (action === 'deleting') return void (await table.events.before(action, { record: stored, soft }));
      const patch = await table.events.before(action, {
        record: table.fromEntities([entity], stored),
        previous: stored,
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

function install(records: Records, source: any, options: TypeormRecordOptions): void {
  if (!source.isInitialized) {
    throw new RailError('NOT_INITIALIZED', 'The DataSource has no entities yet. Await its initialize() first');
  }
  const tableOf = chooseTables(records, source, options);
  const returns = source.options.type === 'postgres';
  const sessions = followSessions(records);
  const transactionOf = (runner: any) => sessions.current(runner, runner.isTransactionActive);
  const insertCounts = new WeakMap<object, number | undefined>();

  const subscriber = {
    ...beforeHooks(tableOf),
    afterQuery({ queryRunner, query, success, rawResults }: any): void {
      if (isControl(query)) sessions.ran(queryRunner, query, success, rawResults?.command);
      else insertCounts.set(queryRunner, rawResults?.command === 'INSERT' ? rawResults.rowCount : undefined);
    },
  };
  // First, so that another subscriber's throw cannot hide a COMMIT or a ROLLBACK.
  const subscribe = () => source.subscribers.includes(subscriber) || source.subscribers.unshift(subscriber);
  subscribe();
  records.onDetach(() => subscribe() && source.subscribers.splice(source.subscribers.indexOf(subscriber), 1));

  /** The classes serve every data source. `connection` is the name before TypeORM 1. */
  const isOurs = (user: any): boolean => (user.dataSource ?? user.connection) === source;

  async function withRunner(given: any, use: (runner: any) => Promise<unknown>): Promise<unknown> {
    // Initializing the data source again replaces its subscribers.
    subscribe();
    if (given) return use(given);
    const runner = source.createQueryRunner();
    return use(runner).finally(() => runner.release());
  }

  for (const [kind, write] of Object.entries(WRITES)) {
    const prototype = Object.getPrototypeOf(source.createQueryBuilder()[kind]());
    wrap(records, prototype, 'execute', ({ self, proceed, method }) => {
      const alias = self.expressionMap.mainAlias;
      const table = isOurs(self) && alias?.hasMetadata && tableOf(alias.metadata);
      if (!table) return proceed();
      return withRunner(self.queryRunner, (runner) => {
        const builder = Object.assign(Object.create(self), { queryRunner: runner });
        const joined = transactionOf(runner);
        return write({
          table,
          builder,
          returns,
          run: () => method.call(builder),
          transaction: () => joined ?? transactionOf(runner),
          inserted: () => insertCounts.get(runner),
        });
      });
    });
  }

  wrap(records, Object.getPrototypeOf(source.manager), 'clear', async ({ self, proceed }, entity, ...rest) => {
    const result = await proceed(entity, ...rest);
    const table = isOurs(self) && tableOf(source.getMetadata(entity));
    if (table)
      await withRunner(self.queryRunner, async (runner) => table.events.bulk('truncate', transactionOf(runner)));
    return result;
  });
}

/** A module that emits `db.<model>.*` for the committed writes of an initialized TypeORM `DataSource`. */
export function typeormRecords(dataSource: DataSourceLike, options: TypeormRecordOptions = {}): RecordModule {
  checkOption(Array.isArray(dataSource?.subscribers), 'dataSource', 'a TypeORM DataSource');
  checkDatabase(dataSource.options.type, ['postgres', 'mysql', 'mariadb', 'sqlite', 'better-sqlite3', 'sqljs']);
  checkKeys(options, ['models', ...RECORD_OPTIONS]);
  const { models, ...common } = options;
  checkModelList(models);
  return recordBridge(
    {
      name: 'typeorm-records',
      capabilities: { afterCommit: true, before: true, previous: true },
      install: (records) => install(records, dataSource, { models, ...common }),
    },
    common,
  );
}
