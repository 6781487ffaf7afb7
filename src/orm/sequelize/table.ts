/** Reads the rows of one Sequelize model, and emits its before-events, for the duration of one write. */
import type { ModelDescription, ModelRecords } from '../bridge/record-bridge.js';
import { hasXmaxQuery, insertsBlindly } from '../database/catalog.js';
import { comparable, takeWriteLock, type Dialect } from '../database/dialects.js';
import type { ReadOptions, PendingWrite, CapturedTable } from '../database/row-capture.js';
import { sameValue } from '../../records/diff.js';
import { hiddenFields, isHidden } from '../../records/hidden-fields.js';
import { actionOf } from '../bridge/record-events.js';
import type { BulkOperation, Hide, Row } from '../../records/types.js';

/** Each stored attribute with its column. Virtual ones have none. */
const columnsOf = (model: any): [field: string, column: string][] =>
  Object.entries<any>(model.tableAttributes).map(([field, attribute]) => [field, attribute.field ?? field]);

/** The names of a model and of the classes that it extends. */
const lineageOf = (model: any): string[] =>
  model?.name ? [model.name, ...lineageOf(Object.getPrototypeOf(model))] : [];

/**
 * Chooses Sequelize's query type for one of the adapter's statements. Before a raw DELETE, Sequelize would read the
 * SQLite table's schema, and that read's lock would stop the writer that we are waiting for from committing.
 */
export const typeOf = (sql: string): string =>
  /^(SELECT|SHOW)/.test(sql) ? 'SELECT' : sql.startsWith('DELETE') ? 'BULKDELETE' : 'RAW';

export function describeModel(model: any, hide: Hide | undefined): ModelDescription {
  const hidden = hiddenFields(hide, lineageOf(model), model.options.defaultScope?.attributes?.exclude);
  const byColumn = columnsOf(model).flatMap(([field, column]) => (isHidden(hidden, column) ? [field] : []));
  return {
    name: model.name,
    key: model.primaryKeyAttributes,
    hidden: [...hidden, ...byColumn],
    fields: Object.keys(model.rawAttributes),
  };
}

export class SequelizeTable implements CapturedTable {
  readonly columns: [field: string, column: string][];
  readonly key: string[];
  readonly keyColumns: string[];
  readonly counter: string | undefined;

  /** `name` is the table's, as the query interface was given it. */
  constructor(
    readonly model: any,
    private readonly name: unknown,
    readonly events: ModelRecords,
    readonly dialect: Dialect,
    private readonly options: any,
  ) {
    this.columns = columnsOf(model);
    this.key = model.primaryKeyAttributes;
    this.keyColumns = Object.keys(this.whereOf({}));
    const isCounted = this.key.length === 1 && model.autoIncrementAttribute === this.key[0];
    this.counter = isCounted ? model.queryGenerator.quoteIdentifier(model.primaryKeyField) : undefined;
  }

  /** Builds a row from values that are keyed by attribute. */
  rowOf(values: Row): Row {
    return Object.fromEntries(this.columns.map(([field]) => [field, values[field]]));
  }

  /**
   * Builds a row from `base` and from values that are keyed by column. A value that is an SQL expression is left out.
   */
  merge(values: Row, base: Row = {}): Row {
    const { SequelizeMethod } = this.model.sequelize.constructor.Utils;
    const valueOf = (value: unknown) => (value instanceof SequelizeMethod ? undefined : value);
    return Object.fromEntries(
      this.columns.map(([field, column]) => [field, column in values ? valueOf(values[column]) : base[field]]),
    );
  }

  /**
   * Extracts the key from values that are keyed by column. Returns `undefined` if an SQL expression computes the key.
   */
  keyIn(values: Row): Row | undefined {
    const row = this.merge(values);
    const isComputed = Object.entries(this.whereOf(row)).some(([column, value]) => value !== values[column]);
    return isComputed ? undefined : row;
  }

  /** The `where` that finds one row. */
  whereOf(row: Row): Row {
    return Object.fromEntries(this.columns.flatMap(([f, column]) => (this.key.includes(f) ? [[column, row[f]]] : [])));
  }

  /** The reads around a statement with this `where` and `limit`, made through `send`. */
  reads(send: (sql: string, options: object) => Promise<any[]>, where: unknown, limit?: number) {
    const { model, columns } = this;
    const { queryGenerator: generator, sequelize } = model;
    const name: string = generator.quoteTable(this.name);
    const quote = (identifier: string): string => generator.quoteIdentifier(identifier);
    const listed = columns.map(([field, column]) => `${quote(column)} AS ${quote(field)}`);
    const select = async (condition: string, { hint = '', lock = '' }: ReadOptions): Promise<Row[]> => {
      const sql = `SELECT ${listed.join(', ')} FROM ${name}${hint}${condition && ` WHERE ${condition}`}${lock}`;
      // Building instances converts SQLite's text and numbers into dates, JSON and booleans.
      const found = await send(sql, { model, raw: false, attributes: columns.map(([field]) => field) });
      return found.map((instance) => this.rowOf(instance.dataValues));
    };
    const textOf = (condition: unknown): string =>
      generator.getWhereConditions(condition ?? {}, null, model, { model });
    const keyOf = (row: Row): Row =>
      Object.fromEntries(this.key.map((field) => [field, comparable(this.dialect, row[field])]));
    const anyOf = (rows: readonly Row[]) =>
      this.key.length === 1
        ? { [model.primaryKeyField]: rows.map((row) => row[this.key[0]!]) }
        : { [sequelize.constructor.Op.or]: rows.map((row) => this.whereOf(row)) };
    return {
      name,
      matching: (lock) => select(textOf(where), { lock: (limit ? ` LIMIT ${sequelize.escape(limit)}` : '') + lock }),
      withKeysOf: (rows, access) => select(textOf(anyOf(rows.map(keyOf))), access),
      where: select,
    } satisfies Partial<PendingWrite>;
  }

  /** For before-events. An instance's own idea of its old values is wrong when it is stale, partly loaded, or was set twice. */
  async read(where: unknown, limit?: number): Promise<Row[]> {
    const { sequelize, queryGenerator } = this.model;
    if (this.dialect.family === 'sqlite' && this.options.transaction) {
      const send = (sql: string) => sequelize.query(sql, { ...this.queryOptions(), type: typeOf(sql) });
      await takeWriteLock(queryGenerator.quoteTable(this.name), send);
    }
    const found = await this.model.unscoped().findAll({
      ...this.queryOptions(),
      where: where ?? {},
      limit: limit ?? undefined,
      // A plain read in a MySQL transaction gives the rows as they were at its first.
      lock: this.dialect.family === 'mysql' && !!this.options.transaction,
      paranoid: false,
      hooks: false,
      rejectOnEmpty: false,
    });
    return found.map((instance: any) => this.rowOf(instance.dataValues));
  }

  async hasXmax(): Promise<boolean> {
    if (!this.dialect.hasReturning) return false;
    return (await this.select(hasXmaxQuery(this.model.queryGenerator.quoteTable(this.name)))).length > 0;
  }

  /** Whether an insert that asks for no rows would fail if it did. */
  async insertsBlindly(): Promise<boolean> {
    if (!this.dialect.hasReturning || this.options.returning) return false;
    const { sequelize, queryGenerator } = this.model;
    return insertsBlindly(sequelize, queryGenerator.quoteTable(this.name), (sql) => this.select(sql));
  }

  /** Emits the before-event for `values`, and returns the listeners' patch by column. It also patches `instance`. */
  async emitBeforeWrite(values: Row, previous?: Row, instance?: any): Promise<Row> {
    const change = { record: this.merge(values, previous), previous };
    const soft = actionOf(change, this.isDeleted) === 'deleted';
    const patch = await this.events.before(soft ? 'deleting' : previous ? 'updating' : 'creating', { ...change, soft });
    if (!Object.keys(patch).length) return {};

    // The patch is applied to an instance, so that setters and validators treat it like any other value.
    const target = instance ?? this.model.build({ ...change.record }, { raw: true, isNewRecord: !previous });
    const unpatched = { ...target.dataValues };
    target.set(patch);
    const touched = this.columns.filter(([field]) => field in patch || target.dataValues[field] !== unpatched[field]);
    const fields = touched.map(([field]) => field);
    if (this.options.validate) await target.validate({ ...this.queryOptions(), fields, hooks: false });
    // `save` uses this list to mark fields as unchanged afterwards.
    if (instance) this.options.fields?.push(...fields);
    return Object.fromEntries(touched.map(([field, column]) => [column, target.dataValues[field]]));
  }

  async emitBeforeDelete(rows: readonly Row[]): Promise<void> {
    for (const record of rows) await this.events.before('deleting', { record });
  }

  /** Classifies an update of unknown rows to `values` as an update, a soft delete or a restore. */
  operationOf(values: Row): BulkOperation {
    const record = this.merge(values);
    if (record[this.model._timestampAttributes.deletedAt] === undefined) return 'update';
    return this.isDeleted(record) ? 'delete' : 'restore';
  }

  readonly isDeleted = (row: Row): boolean => {
    const field = this.model._timestampAttributes.deletedAt;
    return !!field && !sameValue(row[field] ?? null, this.model.rawAttributes[field].defaultValue ?? null);
  };

  private select(sql: string): Promise<Row[]> {
    return this.model.sequelize.query(sql, { ...this.queryOptions(), type: 'SELECT' });
  }

  /** The options that send another statement with the same transaction, logging and search path as the write. */
  private queryOptions(): object {
    const shared = ['transaction', 'logging', 'searchPath'].filter((name) => this.options[name] !== undefined);
    return { ...Object.fromEntries(shared.map((name) => [name, this.options[name]])), useMaster: true };
  }
}
