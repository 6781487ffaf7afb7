import { checkKeys, checkOption } from '../../shared/options.js';
import { RECORD_OPTIONS, recordBridge, type RecordModule, type RecordOptions, type Records } from '../bridge.js';
import { checkModelList, unknownModel } from '../models.js';
import { describeModel, SequelizeTable } from './table.js';
import { watchWrites } from './writes.js';
import { checkDatabase, followSessions, isControl, type Sessions } from '../sql.js';

/** The part of a Sequelize 6 instance that shows in its types. */
export interface SequelizeLike {
  readonly models: object;
  getDialect(): string;
  getQueryInterface(): object;
}

export interface SequelizeRecordOptions extends RecordOptions {
  /** The models to watch, as classes or names. Default: all, those defined later too. */
  models?: readonly (string | { readonly name: string })[];
}

const outermost = (transaction: any): any => (transaction.parent ? outermost(transaction.parent) : transaction);

function watchTransactions(records: Records, sequelize: any, sessions: Sessions): void {
  function beforeQuery(options: any, query: any): void {
    if (!options.transaction) return;
    const session = outermost(options.transaction);
    const { run } = query;
    // `afterQuery` is told neither the statement's result nor whether it failed.
    query.run = async (sql: string, ...rest: unknown[]) => {
      if (!isControl(sql)) return run.call(query, sql, ...rest);
      // Only a raw query returns the driver's result, with its command tag.
      if (options.completesTransaction) query.options.type = 'RAW';
      const result = await run.call(query, sql, ...rest).catch((cause: unknown) => {
        sessions.ran(session, sql, false);
        throw cause;
      });
      // Sequelize does this a moment later. Until then, under CLS, a listener's queries would join the ended transaction.
      if (session.finished) session._clearCls();
      sessions.ran(session, sql, true, result?.[1]?.command);
      return result;
    };
  }
  sequelize.addHook('beforeQuery', beforeQuery);
  records.onDetach(() => sequelize.removeHook('beforeQuery', beforeQuery));
}

function install(records: Records, sequelize: any, { models, hide }: SequelizeRecordOptions): void {
  const known = Object.keys(sequelize.models);
  const chosen = models?.map((model: any) => {
    const name = model?.name ?? model;
    const isOurs = known.includes(name) && (typeof model === 'string' || model.sequelize === sequelize);
    return isOurs ? (name as string) : unknownModel(name, known);
  });
  for (const name of known) records.model({ name });

  const sessions = followSessions(records);
  watchTransactions(records, sequelize, sessions);
  watchWrites(records, sequelize.getQueryInterface(), (given, table, options) => {
    const model =
      given ?? Object.values<any>(sequelize.models).find(({ tableName }) => tableName === (table?.tableName ?? table));
    if (!model || (chosen && !chosen.includes(model.name))) return;
    const { transaction = sequelize.constructor._cls?.get('transaction') } = options ?? {};
    const held = transaction ? sessions.current(outermost(transaction), true) : undefined;
    // Described anew for each write, since associations add fields and replace keys at any time.
    return new SequelizeTable(model, records.model(describeModel(model, hide)), held, { ...options, transaction });
  });
}

/** A module that emits `db.<model>.*` for the committed writes of a Sequelize 6 instance. */
export function sequelizeRecords(sequelize: SequelizeLike, options: SequelizeRecordOptions = {}): RecordModule {
  checkOption(typeof sequelize?.getQueryInterface === 'function', 'sequelize', 'a Sequelize instance');
  checkDatabase(sequelize.getDialect(), ['postgres', 'mysql', 'mariadb', 'sqlite']);
  checkKeys(options, ['models', ...RECORD_OPTIONS]);
  const { models, ...common } = options;
  checkModelList(models);
  return recordBridge(
    {
      name: 'sequelize-records',
      capabilities: { afterCommit: true, before: true, previous: true },
      install: (records) => install(records, sequelize, { models, ...common }),
    },
    common,
  );
}
