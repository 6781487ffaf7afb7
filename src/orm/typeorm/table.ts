/** Converts the entities and raw rows of one TypeORM entity class into records. */
import type { ModelDescription, ModelRecords, Records } from '../bridge/record-bridge.js';
import { comparable, type Dialect } from '../database/dialects.js';
import type { CapturedTable, ReadOptions, TableReads } from '../database/pending-write.js';
import type { ColumnToRead } from '../database/postgres/returning.js';
import { noteStored } from '../../records/diff.js';
import { hiddenFields, isHidden } from '../../records/hidden-fields.js';
import type { Hide, Row } from '../../records/types.js';
import type { SendSql } from './transactions.js';
import { valueAt } from '../../records/field-path.js';

/**
 * A foreign key without a property of its own uses its column's name, so that a record never contains another entity.
 */
const pathOf = (column: any): string => (column.isVirtual ? column.databaseName : column.propertyPath);

const topOf = (path: string): string => path.split('.')[0]!;

/**
 * The stored columns, except the bounds of a nested set: entities do not have them, and TypeORM updates them in raw
 * SQL.
 */
const storedOf = (metadata: any): any[] =>
  metadata.columns.filter(
    (column: any) => !column.isVirtualProperty && !column.isNestedSetLeft && !column.isNestedSetRight,
  );

const rootOf = (metadata: any): any =>
  metadata.parentEntityMetadata ? rootOf(metadata.parentEntityMetadata) : metadata;

/**
 * The names of an entity, its base classes and the other entities in its table, whose columns appear in a parent's
 * events.
 */
function relativesOf(metadata: any): string[] {
  const root = rootOf(metadata);
  return [metadata, root, ...root.childEntityMetadatas]
    .flatMap((entity) => [entity, ...entity.inheritanceTree])
    .flatMap(({ name }) => name ?? []);
}

function secretsOf(metadata: any, hide: Hide | undefined): any[] {
  const hidden = hiddenFields(hide, relativesOf(metadata));
  const namesOf = (column: any) => [pathOf(column), ...pathOf(column).split('.'), column.databaseName];
  return storedOf(metadata).filter(
    (column) => !column.isSelect || namesOf(column).some((name) => isHidden(hidden, name)),
  );
}

export const describeModel = (metadata: any, hide: Hide | undefined): ModelDescription => ({
  name: metadata.name,
  key: metadata.primaryColumns.map(pathOf),
  hidden: secretsOf(metadata, hide).map(pathOf),
  fields: storedOf(metadata).map((column) => topOf(pathOf(column))),
  relations: metadata.relations.map(({ propertyPath }: any) => propertyPath),
});

export class TypeormTable implements CapturedTable {
  readonly events: ModelRecords;
  readonly key: string[];
  readonly keyColumns: string[];
  readonly counter: string | undefined;
  /** The columns that are read for an event. Chosen here, since the bridge does not look into embedded objects. */
  readonly columns: (ColumnToRead & { column: any })[];
  /** The table's name as it stands in SQL. */
  readonly name: string;
  private readonly stored: any[];

  constructor(
    records: Records,
    readonly metadata: any,
    private readonly source: any,
    private readonly dialect: Dialect,
    hide: Hide | undefined,
    readonly readsPrevious: boolean,
  ) {
    const secrets = secretsOf(metadata, hide);
    const [first, second] = metadata.primaryColumns;
    // Even a hidden key is needed to find the row again.
    const isNeeded = (column: any) => column.isPrimary && !pathOf(column).includes('.');
    this.stored = storedOf(metadata);
    this.columns = this.stored
      .filter((column) => !secrets.includes(column) || isNeeded(column))
      .map((column) => ({ column, name: column.databaseName, expression: this.expressionOf(column) }));
    this.key = metadata.primaryColumns.map(pathOf);
    this.keyColumns = metadata.primaryColumns.map((column: any) => column.databaseName);
    this.counter = !second && first?.generationStrategy === 'increment' ? this.nameOf(first) : undefined;
    this.name = source.createQueryBuilder().getTableName(metadata.tablePath);
    this.events = records.model(describeModel(metadata, hide));
  }

  nameOf(column: any): string {
    return this.source.driver.escape(column.databaseName);
  }

  /** The SQL expression that reads a column in the same form as TypeORM does for an entity. */
  expressionOf(column: any): string {
    const { spatialTypes, options } = this.source.driver;
    const name = this.nameOf(column);
    if (!spatialTypes.includes(column.type)) return name;
    if (options.type !== 'postgres') return `${options.legacySpatialSupport ? '' : 'ST_'}AsText(${name})`;
    return `ST_AsGeoJSON(${name}${column.precision ? `, ${column.precision}` : ''})::json`;
  }

  /** The reads around the statement of `builder`, made through `send`. */
  reads(send: SendSql, builder?: any, keys?: Row[]): TableReads {
    const { driver } = this.source;
    const select = async (
      clause: string,
      values: Row,
      { hint = '', lock = '', isReadable }: ReadOptions,
    ): Promise<Row[]> => {
      const columns = this.columns.filter(({ name }) => isReadable?.(name) ?? true);
      const listed = columns.map(({ column, expression }) => `${expression} AS ${this.nameOf(column)}`);
      const text = `SELECT ${listed.join(', ') || '1'} FROM ${this.name}${hint} ${clause}`;
      const [sql, parameters] = driver.escapeQueryWithParameters(text, values, {});
      return (await send(sql + lock, parameters)).map((raw: Row) => this.fromRaw(raw));
    };
    const where = (condition: string, options: ReadOptions, values: Row = {}) =>
      select(`WHERE ${condition}`, values, options);

    const withKeysOf = (rows: readonly Row[], options: ReadOptions) => {
      const values: Row = {};
      const conditionOf = (row: Row, index: number) =>
        this.metadata.primaryColumns
          .map((column: any, part: number) => {
            const value = driver.preparePersistentValue(valueAt(row, pathOf(column)), column);
            values[`key${index}_${part}`] = comparable(this.dialect, value);
            return `${this.nameOf(column)} = :key${index}_${part}`;
          })
          .join(' AND ');
      return where(rows.map(conditionOf).join(' OR '), options, values);
    };
    const condition = (): string => builder.replacePropertyNamesForTheWholeQuery(builder.createWhereExpression());
    const matching = (options: ReadOptions) => select(condition(), builder.getParameters(), options);
    return { name: this.name, keys, condition, matching, withKeysOf, where };
  }

  /**
   * Finds the key of an inserted row in its values, in those that TypeORM generated, or in `raw`. `sent` lists the
   * inserted columns. Returns `undefined` if an SQL expression computed the key.
   */
  keyIn(sent: readonly unknown[], values: unknown, generated: unknown, raw: Row = {}): Row | undefined {
    const { primaryColumns } = this.metadata;
    if (primaryColumns.some((column: any) => typeof column.getEntityValue(values) === 'function')) return;
    const returned = this.fromRaw(raw);
    const given = this.fromEntities([values, generated]);
    const valueOf = (path: string, index: number) =>
      valueAt(returned, path) ?? (sent.includes(primaryColumns[index]) ? valueAt(given, path) : undefined);
    return Object.fromEntries(this.key.map((path, index) => [path, valueOf(path, index)]));
  }

  /**
   * Builds a row, taking each field from the last of `entities` that has it, or else from `base`. SQL expressions are
   * left out.
   */
  fromEntities(entities: readonly unknown[], base: Row = {}): Row {
    return this.build((column) => {
      const values = entities.map((entity) => (entity ? column.getEntityValue(entity) : undefined));
      const value = [valueAt(base, pathOf(column)), ...values].filter((each) => each !== undefined).pop();
      return typeof value === 'function' ? undefined : value;
    });
  }

  /**
   * Builds a row from the driver's values, converted as for an entity. A value whose transformer throws is left out.
   */
  fromRaw(raw: Row): Row {
    return this.build((column) => {
      const value = raw[column.databaseName];
      if (value === undefined) return;
      try {
        const hydrated = this.source.driver.prepareHydratedValue(value, column);
        if (column.transformer) noteStored(hydrated, value);
        return hydrated;
      } catch {
        return;
      }
    });
  }

  patch(entity: object, patch: Row): void {
    for (const column of this.stored) {
      const value = valueAt(patch, pathOf(column));
      if (value !== undefined) column.setEntityValue(entity, value);
    }
  }

  readonly isDeleted = (row: Row): boolean => {
    const column = this.metadata.deleteDateColumn;
    return !!column && (valueAt(row, pathOf(column)) ?? null) !== null;
  };

  private build(valueOf: (column: any) => unknown): Row {
    const row: Row = {};
    this.columns.forEach(({ column }) => {
      const value = valueOf(column);
      if (value === undefined) return;
      const parts = pathOf(column).split('.');
      const field = parts.pop()!;
      parts.reduce<any>((holder, part) => (holder[part] ??= {}), row)[field] = value;
    });
    return row;
  }
}

/** Finds the table of an entity, if it is watched. */
export type TableOf = (metadata: any) => TypeormTable | undefined;
