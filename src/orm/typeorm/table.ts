/** One TypeORM entity: how its entities and raw rows become records. */
import type { ModelRecords, Records } from '../bridge.js';
import { hiddenFields, isHidden } from '../hidden.js';
import { valueAt } from '../shape.js';
import type { Hide, Row } from '../types.js';

/** A foreign key without a property of its own goes by its column's name, so that a record holds no other entity. */
const pathOf = (column: any): string => (column.isVirtual ? column.databaseName : column.propertyPath);

const topOf = (path: string): string => path.split('.')[0]!;

export class TypeormTable {
  readonly events: ModelRecords;
  readonly key: string[];
  /** The columns that may be read for an event. Chosen here, since the bridge does not look into embedded objects. */
  readonly columns: any[];
  private readonly stored: any[];

  constructor(
    records: Records,
    readonly metadata: any,
    private readonly driver: any,
    hide: Hide | undefined,
  ) {
    const hidden = hiddenFields(hide, metadata.name);
    const namesOf = (column: any) => [pathOf(column), ...pathOf(column).split('.'), column.databaseName];
    const isSecret = (column: any) => !column.isSelect || namesOf(column).some((name) => isHidden(hidden, name));
    this.stored = metadata.columns.filter((column: any) => !column.isVirtualProperty);
    this.columns = this.stored.filter((column) => !isSecret(column));
    this.key = metadata.primaryColumns.map(pathOf);
    const fields = this.stored.map((column) => topOf(pathOf(column)));
    this.events = records.model({ name: metadata.name, key: this.key, fields });
  }

  /** Each field from the last of `entities` that has it, else from `base`. An SQL expression's result is unknown. */
  fromEntities(entities: readonly unknown[], base: Row = {}): Row {
    return this.build((column) => {
      const values = entities.map((entity) => (entity ? column.getEntityValue(entity) : undefined));
      const value = [valueAt(base, pathOf(column)), ...values].filter((each) => each !== undefined).pop();
      return typeof value === 'function' ? undefined : value;
    });
  }

  /** From what the driver returned, converted as for an entity. */
  fromRaw(raw: Row, nameOf = (column: any, _index: number): string => column.databaseName): Row {
    return this.build((column, index) => this.driver.prepareHydratedValue(raw[nameOf(column, index)], column));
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

  private build(valueOf: (column: any, index: number) => unknown): Row {
    const row: Row = {};
    this.columns.forEach((column, index) => {
      const value = valueOf(column, index);
      if (value === undefined) return;
      const parts = pathOf(column).split('.');
      const field = parts.pop()!;
      parts.reduce<any>((holder, part) => (holder[part] ??= {}), row)[field] = value;
    });
    return row;
  }
}
