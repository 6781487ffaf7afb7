import { checkKeys, checkOption } from '../../util/option-checks.js';
import { RECORD_OPTIONS, recordBridge, type RecordOptions, type Records } from '../bridge/record-bridge.js';
import { dialectOf, type Dialect } from '../database/dialects.js';
import { checkModelList, unknownModel, unsupportedVersion } from '../bridge/model-checks.js';
import { describeModel, SequelizeTable } from './table.js';
import { watchTransactions } from './transactions.js';
import { watchWrites } from './writes.js';
import type { RecordModule } from '../../records/record-module.js';

/** The members of a Sequelize 6 instance that the adapter's types require. */
export interface SequelizeLike {
  readonly models: object;
  getDialect(): string;
  getQueryInterface(): object;
}

export interface SequelizeRecordOptions extends RecordOptions {
  /** The models to watch, as classes or names. Default: all of them, including those that are defined later. */
  models?: readonly (string | { readonly name: string })[];
  /**
   * With `false`, the adapter reads nothing before a write, and takes no lock or transaction of its own. `previous` and
   * `changed` are then `null`. Default `true`.
   */
  previous?: boolean;
}

const DEFAULT_POOL_SIZE = 5;

const isChosen = (model: any, { models }: SequelizeRecordOptions): boolean =>
  !models || models.some((chosen: any) => (chosen?.name ?? chosen) === model.name);

function install(records: Records, sequelize: any, dialect: Dialect, options: SequelizeRecordOptions): void {
  const known = Object.keys(sequelize.models);
  for (const model of (options.models ?? []) as any[]) {
    const name = model?.name ?? model;
    if (!known.includes(name) || (typeof model !== 'string' && model.sequelize !== sequelize))
      unknownModel(name, known);
  }
  for (const name of known) records.model({ name });

  const tag = watchTransactions(records, sequelize, dialect);
  const settings = { dialect, hide: options.hide, readsPrevious: options.previous ?? true };
  // Keyed by a model's attributes, which Sequelize replaces whenever an association adds a field or changes the key.
  const tables = new WeakMap<object, SequelizeTable>();
  watchWrites(records, sequelize.getQueryInterface(), tag, (given, name) => {
    const model =
      given ?? Object.values<any>(sequelize.models).find(({ tableName }) => tableName === (name?.tableName ?? name));
    if (!model || !isChosen(model, options)) return;
    const cached = tables.get(model.tableAttributes);
    // A scoped model is a subclass that shares these attributes, and a default scope that hides fields can be replaced.
    if (cached?.model === model && cached?.defaultScope === model.options.defaultScope) return cached;
    const table = new SequelizeTable(records, model, settings);
    tables.set(model.tableAttributes, table);
    return table;
  });
}

/**
 * Creates a module that emits `db.<model>.*` events for the committed writes of a Sequelize 6 instance.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { sequelizeRecords, type SequelizeLike } from 'rail-bus/orm/sequelize';
 *
 * declare const sequelize: SequelizeLike;
 * const rail = new Rail().attach(sequelizeRecords(sequelize, { hide: ['token'] }));
 * rail.on('db.order.updated', ({ id, changed }) => console.log(id, changed));
 * ```
 */
export function sequelizeRecords(sequelize: SequelizeLike, options: SequelizeRecordOptions = {}): RecordModule {
  checkOption(typeof sequelize?.getQueryInterface === 'function', 'sequelize', 'a Sequelize instance');
  const dialect = dialectOf(sequelize.getDialect(), ['postgres', 'mysql', 'mariadb', 'sqlite']);
  const { version } = sequelize.constructor as { version?: string };
  if (!version?.startsWith('6.')) unsupportedVersion(`Sequelize ${version}`, 'Sequelize 6');
  checkKeys(options, ['models', 'previous', ...RECORD_OPTIONS]);
  const { models, previous = true, ...common } = options;
  checkOption(typeof previous === 'boolean', 'previous', 'true or false');
  checkModelList(models);
  return recordBridge(
    {
      name: 'sequelize-records',
      capabilities: { afterCommit: true, before: true, previous },
      install: (records) => install(records, sequelize, dialect, { models, previous, ...common }),
      takesLists: true,
      poolSize: dialect.family === 'sqlite' ? undefined : ((sequelize as any).config.pool?.max ?? DEFAULT_POOL_SIZE),
      watched: () =>
        Object.values(sequelize.models)
          .filter((model) => isChosen(model, { models }))
          .map((model) => ({ ...describeModel(model, common.hide), relations: Object.keys(model.associations) })),
    },
    common,
  );
}
