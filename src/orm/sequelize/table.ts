/** One Sequelize model during one write: its rows, its before-events and its announcements. */
import type { ModelDescription, ModelRecords } from '../bridge.js';
import { sameValue } from '../diff.js';
import type { RecordTransaction } from '../held.js';
import { hiddenFields, isHidden } from '../hidden.js';
import { actionOf } from '../shape.js';
import { HAS_XMAX } from '../sql.js';
import type { BulkOperation, Committed, Hide, Row } from '../types.js';

/** Each stored attribute with its column. Virtual ones have none. */
const columnsOf = (model: any): [field: string, column: string][] =>
  Object.entries<any>(model.tableAttributes).map(([field, attribute]) => [field, attribute.field ?? field]);

export function describeModel(model: any, hide: Hide | undefined): ModelDescription {
  const hidden = hiddenFields(hide, model.name, model.options.defaultScope?.attributes?.exclude);
  const byColumn = columnsOf(model).flatMap(([field, column]) => (isHidden(hidden, column) ? [field] : []));
  return {
    name: model.name,
    key: model.primaryKeyAttributes,
    hidden: [...hidden, ...byColumn],
    fields: Object.keys(model.rawAttributes),
  };
}

export class SequelizeTable {
  readonly columns: [field: string, column: string][];
  readonly key: string[];
  /** Whether a write can return the rows as the database stored them. */
  readonly returns: boolean;

  constructor(
    readonly model: any,
    private readonly events: ModelRecords,
    private readonly transaction: RecordTransaction | undefined,
    private readonly options: any,
  ) {
    this.columns = columnsOf(model);
    this.key = model.primaryKeyAttributes;
    this.returns = model.sequelize.getDialect() === 'postgres';
  }

  /** A row from values by attribute. */
  rowOf(values: Row): Row {
    return Object.fromEntries(this.columns.map(([field]) => [field, values[field]]));
  }

  /** `base`, overlaid with values by column. The result of an SQL expression is unknown. */
  merge(values: Row, base: Row = {}): Row {
    const { SequelizeMethod } = this.model.sequelize.constructor.Utils;
    const valueOf = (value: unknown) => (value instanceof SequelizeMethod ? undefined : value);
    return Object.fromEntries(
      this.columns.map(([field, column]) => [field, column in values ? valueOf(values[column]) : base[field]]),
    );
  }

  /** The `where` that finds one row. */
  whereOf(row: Row): Row {
    return Object.fromEntries(this.columns.flatMap(([f, column]) => (this.key.includes(f) ? [[column, row[f]]] : [])));
  }

  /** An instance's own idea of its old values is wrong when it is stale, partly loaded, or was set twice. */
  async read(where: unknown, limit?: number): Promise<Row[]> {
    const found = await this.model.unscoped().findAll({
      ...this.session(),
      where: where ?? {},
      limit: limit ?? undefined,
      paranoid: false,
      hooks: false,
      rejectOnEmpty: false,
    });
    return found.map((instance: any) => this.rowOf(instance.dataValues));
  }

  async hasXmax(table: unknown): Promise<boolean> {
    if (!this.returns) return false;
    const { sequelize, queryGenerator } = this.model;
    // Not bound: with a search path, Sequelize sends two statements, which cannot have parameters.
    const sql = HAS_XMAX.replace('$1', () => sequelize.escape(queryGenerator.quoteTable(table)));
    return (await sequelize.query(sql, { ...this.session(), type: 'SELECT' })).length > 0;
  }

  /** Asks before writing `values`, and returns the listeners' patch by column. An `instance` gets the patch too. */
  async ask(values: Row, previous?: Row, instance?: any): Promise<Row> {
    const change = { record: this.merge(values, previous), previous };
    const soft = actionOf(change, this.isDeleted) === 'deleted';
    const patch = await this.events.before(soft ? 'deleting' : previous ? 'updating' : 'creating', { ...change, soft });
    if (!Object.keys(patch).length) return {};

    // Through an instance, so that setters and validators treat a patch as they would any other value.
    const target = instance ?? this.model.build({ ...change.record }, { raw: true, isNewRecord: !previous });
    const unpatched = { ...target.dataValues };
    target.set(patch);
    const touched = this.columns.filter(([field]) => field in patch || target.dataValues[field] !== unpatched[field]);
    const fields = touched.map(([field]) => field);
    if (this.options.validate) await target.validate({ ...this.session(), fields, hooks: false });
    // The list is the one by which `save` marks fields as clean afterwards.
    if (instance) this.options.fields?.push(...fields);
    return Object.fromEntries(touched.map(([field, column]) => [column, target.dataValues[field]]));
  }

  async askToDelete(rows: readonly Row[]): Promise<void> {
    for (const record of rows) await this.events.before('deleting', { record });
  }

  announce(action: Committed, record: Row): void {
    this.events.after(action, { record }, this.transaction);
  }

  announceUpdate(record: Row, previous?: Row): void {
    const action = actionOf({ record, previous }, this.isDeleted);
    this.events.after(action, { record, previous, soft: action === 'deleted' }, this.transaction);
  }

  /** `count` is what the statement returned; only a plain 0 proves that it wrote nothing. */
  announceBulk(operation: BulkOperation, count?: unknown): void {
    if (count !== 0) this.events.bulk(operation, this.transaction);
  }

  /** What an update of unknown rows to `values` amounts to. */
  operationOf(values: Row): BulkOperation {
    const record = this.merge(values);
    if (record[this.model._timestampAttributes.deletedAt] === undefined) return 'update';
    return this.isDeleted(record) ? 'delete' : 'restore';
  }

  private readonly isDeleted = (row: Row): boolean => {
    const field = this.model._timestampAttributes.deletedAt;
    return !!field && !sameValue(row[field] ?? null, this.model.rawAttributes[field].defaultValue ?? null);
  };

  /** The options that send another statement the same way as the write. */
  private session(): object {
    const shared = ['transaction', 'logging', 'searchPath'].filter((name) => this.options[name] !== undefined);
    return { ...Object.fromEntries(shared.map((name) => [name, this.options[name]])), useMaster: true };
  }
}
