/** The visible columns of one table, with the tests that a filter can make on them in JavaScript and in SQL. */
import type { RowVersion, SnapshotQuery } from '../../../../internal/change-stream.js';
import { identifier, literal } from '../../../../util/sql-quoting.js';
import { invalidFilter, type Condition, type Conditions, type FilterToken } from '../../views/filter.js';
import { TYPES, type Equality } from './column-types.js';
import type { CatalogColumn } from './table-catalog.js';

export interface TestableColumn extends CatalogColumn {
  equality: Equality | undefined;
}

/** Maps each column of a filter to its tokens, and each token to the text that is bound for it in SQL. */
export type ParsedFilter = Map<string, Map<FilterToken, string>>;

const withoutStyle = (name: string): string => name.replace(/_/g, '').toLowerCase();

export const tokensOf = (filter: ParsedFilter): Map<string, Set<FilterToken>> =>
  new Map([...filter].map(([column, texts]) => [column, new Set(texts.keys())]));

export class TableColumns {
  readonly byName = new Map<string, TestableColumn>();

  constructor(columns: readonly CatalogColumn[], visible: readonly string[]) {
    for (const column of columns) {
      const equality = column.isExact ? TYPES.get(column.type)?.equality : undefined;
      if (visible.includes(column.name)) this.byName.set(column.name, { ...column, equality });
    }
  }

  /** Says why `name` is not found. An ORM's camelCase name for a snake_case column is the usual cause. */
  whyMissing(name: string): string {
    const similar = [...this.byName.keys()].find((column) => withoutStyle(column) === withoutStyle(name));
    return `is hidden, or is not a column${similar ? `. Use the database's name for it, '${similar}'` : ''}`;
  }

  /** Throws if the row lacks the column, as one from before a migration may. */
  tokenAt({ stored }: RowVersion, column: string): FilterToken {
    const value = stored[column];
    if (value === undefined) throw new Error(`The row has no column '${column}'`);
    return value === null ? null : (this.byName.get(column)!.equality?.token(`${value}`) ?? '');
  }

  /** Throws `INVALID_FILTER`, naming `subject`, for a condition that cannot be tested as the database would. */
  parse(conditions: Conditions, subject: string): ParsedFilter {
    return new Map(conditions.map((condition) => [condition.column, this.parseCondition(condition, subject)]));
  }

  /** Resolves with one SQL condition for each column of the filter, and adds the values to bind to `values`. */
  async toSql(filter: ParsedFilter, values: string[], query: SnapshotQuery): Promise<string[]> {
    const conditions: string[] = [];
    for (const [name, texts] of filter) {
      const { type, typeId, baseEnum, equality } = this.byName.get(name)!;
      const given = [...texts].filter(([token]) => token !== null).map(([, text]) => text);
      const operands =
        type === 'anyenum'
          ? (await existingLabels(query, typeId, given)).map(literal)
          : given.map((text) => `$${values.push(text)}::text::${equality!.cast}`);
      const column = identifier(name);
      const tests = operands.length ? [`${column}${baseEnum ? `::${baseEnum}` : ''} IN (${operands.join(', ')})`] : [];
      if (texts.has(null)) tests.push(`${column} IS NULL`);
      conditions.push(`(${tests.join(' OR ') || 'false'})`);
    }
    return conditions;
  }

  private parseCondition({ column: name, values }: Condition, subject: string): Map<FilterToken, string> {
    const refuse = (problem: string): never => {
      throw invalidFilter(subject, problem);
    };
    const { type, equality, hasPlainNull, isExact } =
      this.byName.get(name) ?? refuse(`names '${name}', which ${this.whyMissing(name)}`);
    return new Map(
      values.map((value): [FilterToken, string] => {
        if (value === null && hasPlainNull) return [null, ''];
        if (value === null || !equality) {
          return refuse(`cannot test '${name}': Rail cannot compare its ${isExact ? `type, ${type}` : 'collation'}`);
        }
        const text =
          equality.parse(value) ??
          refuse(`gave '${name}' a value that is not a valid ${equality.form ?? equality.cast}`);
        return [equality.token(text), text];
      }),
    );
  }
}

/** Comparing an enum with a label that it lacks is an error, and comparing it as text would bypass its indexes. */
async function existingLabels(query: SnapshotQuery, typeId: number, labels: readonly string[]): Promise<string[]> {
  const rows = await query(`SELECT enumlabel::text FROM pg_catalog.pg_enum WHERE enumtypid = ${typeId}`);
  return rows.map(([label]) => label as string).filter((label) => labels.includes(label));
}
