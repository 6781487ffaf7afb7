/** A list over one layout of a PostgreSQL table: its SQL, and the same tests in JavaScript. */
import { identifier } from '../../../../util/sql-quoting.js';
import type { ChangeStream, WatchedTable, RowVersion } from '../../../../internal/change-stream.js';
import type { CatalogColumn, CatalogTable } from './table-catalog.js';
import { sortKeyAsText, TYPES, type Equality } from './column-types.js';
import { pick, invalidList, type ListDefinition } from '../../definition.js';
import { encodeRow, type EncodedRow } from '../../views/sorted-rows.js';
import { invalidFilter, type Condition, type Conditions, type FilterToken } from '../../views/filter.js';
import type { ListPlan, ViewQuery } from '../source.js';

/** Which transactions a `pg_snapshot` sees. */
function visibility(snapshot: string): (xid: number) => boolean {
  const [, xmax, running] = snapshot.split(':');
  const limit = Number(xmax);
  const open = new Set(running ? running.split(',').map(Number) : []);
  return (xid) => xid < limit && !open.has(xid);
}

const equalityOf = ({ type, isExact }: CatalogColumn): Equality | undefined =>
  isExact ? TYPES.get(type)?.equality : undefined;

export class FeedPlan implements ListPlan {
  private readonly columns = new Map<string, CatalogColumn & { equality: Equality | undefined }>();
  private readonly fields: readonly string[];
  private readonly sorting: { name: string; rank(stored: unknown): EncodedRow['sortKeys'][number] }[];
  private readonly orderBy: string;
  private readonly softDelete: CatalogColumn | undefined;

  constructor(
    private readonly stream: ChangeStream,
    private readonly definition: ListDefinition,
    watched: WatchedTable,
    { columns, hasRowSecurity, hasChildTables }: CatalogTable,
  ) {
    const { name: list, order } = definition;
    const refuse = (problem: string): never => {
      throw invalidList(list, `cannot be kept from ${watched.source}: ${problem}`);
    };
    const find = (name: string): CatalogColumn =>
      this.columns.get(name) ?? refuse(`'${name}' is hidden, or is no column`);
    for (const column of columns) {
      if (watched.columns.includes(column.name)) {
        this.columns.set(column.name, { ...column, equality: equalityOf(column) });
      }
    }

    if (!columns.length) refuse('there is no such table');
    if (hasRowSecurity) refuse('row-level security hides rows from loads, but not from the feed');
    if (hasChildTables) refuse('the feed does not see the tables that inherit from it');
    const key = columns.filter((column) => column.key).sort((a, b) => a.key! - b.key!);
    if (!key.length) refuse('it has no primary key');
    for (const { name, type, isScalar } of key) if (!isScalar) refuse(`its key '${name}' has the type ${type}`);
    if (order && !TYPES.get(find(order).type)?.isOrder) refuse(`its order, '${order}', is no number or time`);

    const sorting = [...new Set([...(order ? [order] : []), ...key.map(({ name }) => name)])].map(find);
    const direction = definition.isDescending ? ' DESC' : '';
    this.fields = (definition.fields ?? [...this.columns.keys()]).map((name) => find(name).name);
    this.softDelete = columns.some(({ name }) => name === watched.softDelete) ? find(watched.softDelete!) : undefined;
    this.sorting = sorting.map(({ name, type }) => ({ name, rank: TYPES.get(type)?.sortKey ?? sortKeyAsText }));
    this.orderBy = sorting
      .map(({ name, type }) =>
        TYPES.get(type)?.sortKey ? identifier(name) : `(to_jsonb(${identifier(name)}) #>> '{}') COLLATE "C"`,
      )
      .map((expression) => expression + direction)
      .join(', ');
  }

  /** Whether a change has all that this plan reads. One from before or after a migration may not. */
  fits({ stored }: RowVersion): boolean {
    for (const name of this.columns.keys()) if (stored[name] === undefined) return false;
    return true;
  }

  isDeleted({ stored }: RowVersion): boolean {
    const mark = this.softDelete && stored[this.softDelete.name];
    return mark !== undefined && mark !== null && mark !== false;
  }

  tokenAt({ stored }: RowVersion, column: string): FilterToken {
    const value = stored[column];
    return value === null ? null : (this.columns.get(column)!.equality?.token(`${value}`) ?? '');
  }

  entry({ record, stored }: RowVersion): EncodedRow {
    const ranks = this.sorting.map(({ name, rank }) => (stored[name] === null ? null : rank(stored[name])));
    return encodeRow(ranks, pick(record, this.fields));
  }

  query(conditions: Conditions): ViewQuery {
    const values: string[] = [];
    const tokens = new Map<string, Set<FilterToken>>();
    const tests = conditions.map((condition) => {
      const texts = this.textsOf(condition);
      tokens.set(condition.column, new Set(texts.keys()));
      return this.testOf(condition.column, texts, values);
    });
    if (this.softDelete) {
      tests.push(`${identifier(this.softDelete.name)} IS ${this.softDelete.type === 'bool' ? 'NOT TRUE' : 'NULL'}`);
    }
    return {
      key: JSON.stringify([...tokens].map(([column, set]) => [column, [...set].sort()])),
      tokens,
      load: async (count) => {
        const { model, limit } = this.definition;
        const order = limit ? `ORDER BY ${this.orderBy} ` : '';
        const clause = `WHERE ${tests.join(' AND ') || 'true'} ${order}LIMIT ${count}`;
        const { rows, snapshot } = await this.stream.load(model, clause, values);
        if (!rows.every((row) => this.fits(row))) throw new Error(`The columns of '${model}' changed during a load`);
        return {
          entries: rows.map((row) => this.entry(row)).sort(this.definition.compare),
          sees: visibility(snapshot),
        };
      },
    };
  }

  /** The text to bind for each token. */
  private textsOf({ column: name, values }: Condition): Map<FilterToken, string> {
    const refuse = (problem: string): never => {
      throw invalidFilter(this.definition.name, problem);
    };
    const { type, equality, hasPlainNull, isExact } =
      this.columns.get(name) ?? refuse(`names '${name}', which is hidden, or is no column`);
    return new Map(
      values.map((value): [FilterToken, string] => {
        if (value === null && hasPlainNull) return [null, ''];
        if (value === null || !equality) {
          return refuse(`cannot test '${name}': Rail cannot compare its ${isExact ? `type, ${type}` : 'collation'}`);
        }
        const text =
          equality.parse(value) ?? refuse(`gave '${name}' a value that is no ${equality.form ?? equality.cast}`);
        return [equality.token(text), text];
      }),
    );
  }

  private testOf(name: string, texts: Map<FilterToken, string>, values: string[]): string {
    const { type, equality } = this.columns.get(name)!;
    const column = identifier(name);
    const places = [...texts]
      .filter(([token]) => token !== null)
      .map(([, text]) => `$${values.push(text)}::text::${equality!.cast}`);
    // As text, a label that the enum lacks matches nothing, where a cast to it would fail.
    const tests = places.length ? [`${column}${type === 'anyenum' ? '::text' : ''} IN (${places.join(', ')})`] : [];
    if (texts.has(null)) tests.push(`${column} IS NULL`);
    return `(${tests.join(' OR ') || 'false'})`;
  }
}
