/** Reads the rows of one Sequelize model, and emits its before-events. */
import type { ModelDescription, ModelRecords, Records } from '../bridge/record-bridge.js';
import { comparable, type Dialect } from '../database/dialects.js';
import type { CapturedTable, ReadOptions, TableReads } from '../database/pending-write.js';
import type { ColumnToRead } from '../database/postgres/returning.js';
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
  /^(SELECT|SHOW|EXPLAIN)/.test(sql) ? 'SELECT' : sql.startsWith('DELETE') ? 'BULKDELETE' : 'RAW';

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

const isScalar = (value: unknown): boolean =>
  typeof value === 'object' ? value instanceof Date || ArrayBuffer.isView(value) : value !== undefined;

export interface SequelizeSettings {
  dialect: Dialect;
  hide: Hide | undefined;
  readsPrevious: boolean;
}

/** A row that a before-event describes. */
export interface TargetRow {
  /** The stored row, if it was read. */
  previous?: Row | undefined;
  /** What is known of the row without reading it. */
  known?: Row | undefined;
}

export class SequelizeTable implements CapturedTable {
  readonly events: ModelRecords;
  readonly dialect: Dialect;
  readonly readsPrevious: boolean;
  readonly columns: (ColumnToRead & { field: string })[];
  readonly key: string[];
  readonly keyColumns: string[];
  readonly counter: string | undefined;
  /** The default scope that decided which fields are hidden. */
  readonly defaultScope: unknown;
  private quotedName: { of: unknown; sql: string } | undefined;
  /** Every stored attribute, including hidden ones. */
  private readonly stored: [field: string, column: string][];

  constructor(
    records: Records,
    readonly model: any,
    { dialect, hide, readsPrevious }: SequelizeSettings,
  ) {
    const description = describeModel(model, hide);
    const hidden = hiddenFields(undefined, [], description.hidden);
    const quote = (name: string): string => model.queryGenerator.quoteIdentifier(name);
    this.events = records.model(description);
    this.defaultScope = model.options.defaultScope;
    this.dialect = dialect;
    this.readsPrevious = readsPrevious;
    this.stored = columnsOf(model);
    this.key = model.primaryKeyAttributes;
    this.keyColumns = Object.keys(this.whereOf({}));
    const isNeeded = (field: string) => this.key.includes(field) || field === model._timestampAttributes.deletedAt;
    this.columns = this.stored
      .filter(([field]) => isNeeded(field) || !isHidden(hidden, field))
      .map(([field, name]) => ({ field, name, expression: quote(name) }));
    const isCounted = this.key.length === 1 && model.autoIncrementAttribute === this.key[0];
    this.counter = isCounted ? quote(model.primaryKeyField) : undefined;
  }

  /** Builds a row from values that are keyed by attribute. */
  rowOf(values: Row): Row {
    return Object.fromEntries(this.stored.map(([field]) => [field, values[field]]));
  }

  fromRaw(raw: Row): Row {
    const row: Row = {};
    for (const { field, name } of this.columns) row[field] = raw[name];
    return row;
  }

  /** Builds a row from `base` and from values that are keyed by column. A value that is an SQL expression is left out. */
  merge(values: Row, base: Row = {}): Row {
    const { SequelizeMethod } = this.model.sequelize.constructor.Utils;
    const valueOf = (value: unknown) => (value instanceof SequelizeMethod ? undefined : value);
    return Object.fromEntries(
      this.stored.map(([field, column]) => [field, valueOf(column in values ? values[column] : base[field])]),
    );
  }

  /** Extracts the key from values that are keyed by column. Returns `undefined` if an SQL expression computes the key. */
  keyIn(values: Row): Row | undefined {
    const row = this.merge(values);
    const isComputed = Object.entries(this.whereOf(row)).some(([column, value]) => value !== values[column]);
    return isComputed ? undefined : row;
  }

  /** The keys that a `where` lists, if it allows no other rows. */
  keysIn(where: any): Row[] | undefined {
    const id = this.key.length === 1 ? where?.[this.keyColumns[0]!] : undefined;
    if (isScalar(id)) return [{ [this.key[0]!]: id }];
    const { Op } = this.model.sequelize.constructor;
    // For a paranoid model, Sequelize wraps the caller's condition.
    const parts: any[] = [where, ...[where?.[Op.and] ?? []].flat()];
    const lists = this.key.map((field) => {
      const column = this.model.rawAttributes[field].field ?? field;
      const given = parts.map((part) => part?.[column]).find((value) => value !== undefined);
      return [...new Set([given?.[Op.in] ?? given?.[Op.eq] ?? given].flat())];
    });
    const isListed = lists.length > 0 && lists.every((list) => list.every(isScalar));
    if (!isListed || lists.slice(1).some((list) => list.length !== 1)) return;
    return lists[0]!.map((first) =>
      Object.fromEntries(this.key.map((field, at) => [field, at ? lists[at]![0] : first])),
    );
  }

  setsKey(values: Row): boolean {
    return this.keyColumns.some((column) => column in values);
  }

  /** The `where` that finds one row. */
  whereOf(row: Row): Row {
    return Object.fromEntries(this.stored.flatMap(([f, column]) => (this.key.includes(f) ? [[column, row[f]]] : [])));
  }

  /** The reads around a statement on `tableName` with this `where` and `limit`, made through `send`. */
  reads(
    send: (sql: string, options: object) => Promise<any[]>,
    { tableName, where, limit }: { tableName: unknown; where?: unknown; limit?: number | undefined },
  ): TableReads {
    const { model } = this;
    const { queryGenerator: generator, sequelize } = model;
    if (this.quotedName?.of !== tableName) this.quotedName = { of: tableName, sql: generator.quoteTable(tableName) };
    const name = this.quotedName!.sql;
    const select = async (condition: string, { hint = '', lock = '', isReadable }: ReadOptions): Promise<Row[]> => {
      const columns = this.columns.filter((column) => isReadable?.(column.name) ?? true);
      const listed = columns.map(({ field, expression }) => `${expression} AS ${generator.quoteIdentifier(field)}`);
      const sql = `SELECT ${listed.join(', ')} FROM ${name}${hint}${condition && ` WHERE ${condition}`}${lock}`;
      // Building instances converts SQLite's text and numbers into dates, JSON and booleans.
      const found = await send(sql, { model, raw: false, attributes: columns.map(({ field }) => field) });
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
    const limitClause = limit ? ` LIMIT ${sequelize.escape(limit)}` : '';
    return {
      name,
      keys: where ? this.keysIn(where) : undefined,
      condition: () => textOf(where),
      matching: (options) => select(textOf(where), { ...options, lock: limitClause + (options.lock ?? '') }),
      withKeysOf: (rows, options) => select(textOf(anyOf(rows.map(keyOf))), options),
      where: select,
    };
  }

  /**
   * Emits the before-event for `values`, and returns the listeners' patch by column. It also patches `instance`.
   * Without a `target`, the write is an insert.
   */
  async emitBeforeWrite(values: Row, options: any, instance?: any, target?: TargetRow): Promise<Row> {
    const previous = target?.previous;
    const change = { record: this.merge(values, previous ?? target?.known), previous };
    const soft = previous
      ? actionOf(change, this.isDeleted) === 'deleted'
      : !!target && this.operationOf(values) === 'delete';
    const patch = await this.events.before(soft ? 'deleting' : target ? 'updating' : 'creating', { ...change, soft });
    if (!Object.keys(patch).length) return {};

    // The patch is applied to an instance, so that setters and validators treat it like any other value.
    const patched = instance ?? this.model.build({ ...change.record }, { raw: true, isNewRecord: !target });
    const unpatched = { ...patched.dataValues };
    patched.set(patch);
    const touched = this.stored.filter(([field]) => field in patch || patched.dataValues[field] !== unpatched[field]);
    const fields = touched.map(([field]) => field);
    if (options.validate) await patched.validate({ ...this.queryOptions(options), fields, hooks: false });
    // `save` uses this list to mark fields as unchanged afterwards.
    if (instance) options.fields?.push(...fields);
    return Object.fromEntries(touched.map(([field, column]) => [column, patched.dataValues[field]]));
  }

  /** Classifies an update of unknown rows to `values` as an update, a soft delete or a restore. */
  operationOf(values: Row): BulkOperation {
    const field = this.model._timestampAttributes.deletedAt;
    const record = field && this.merge(values);
    if (record?.[field] === undefined) return 'update';
    return this.isDeleted(record) ? 'delete' : 'restore';
  }

  readonly isDeleted = (row: Row): boolean => {
    const field = this.model._timestampAttributes.deletedAt;
    return !!field && !sameValue(row[field] ?? null, this.model.rawAttributes[field].defaultValue ?? null);
  };

  /** The options that send another statement with the same transaction, logging and search path as a write. */
  queryOptions(options: any): object {
    const shared = ['transaction', 'logging', 'searchPath'].filter((name) => options[name] !== undefined);
    return { ...Object.fromEntries(shared.map((name) => [name, options[name]])), useMaster: true };
  }
}
