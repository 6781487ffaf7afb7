/** A `where` list over one layout of a PostgreSQL table: how it is loaded, and how its rows are sorted and encoded. */
import { encode } from '../../../../codec/codec.js';
import type { ChangeStream, RowVersion, SnapshotQuery, WatchedTable } from '../../../../internal/change-stream.js';
import type { Row } from '../../../../records/types.js';
import { identifier } from '../../../../util/sql-quoting.js';
import { invalidList, pick, type WhereDefinition } from '../../definition.js';
import { whereOf, type Conditions } from '../../views/filter.js';
import { encodeRow, type EncodedRow, type SortKey } from '../../views/sorted-rows.js';
import type { ListPlan, LoadContext, LoadResult, ViewQuery } from '../source.js';
import { sortKeyAsText, TYPES } from './column-types.js';
import type { CatalogColumn, CatalogTable } from './table-catalog.js';
import { TableColumns, tokensOf, type ParsedFilter } from './table-columns.js';

/** PostgreSQL's JSON for a row is longer than Rail's: it has spaces, bytes in hex, and key columns that are not shown. */
const storedSizeOf = (rowBytes: number): number => 2 * rowBytes + 8192;

/** Matches the SQLSTATEs of a value that cannot be converted: a data exception, or nesting that is too deep. */
const UNCONVERTIBLE = /^(22|54001)/;

/** Returns a function that says whether a `pg_snapshot` sees a transaction. */
function visibility(snapshot: string): (xid: number) => boolean {
  const [, xmax, running] = snapshot.split(':');
  const limit = Number(xmax);
  const open = new Set(running ? running.split(',').map(Number) : []);
  return (xid) => xid < limit && !open.has(xid);
}

/** Leaves out each field that cannot be sent, such as JSON that is nested too deeply. */
function sendableFields(row: Row): Row {
  const isSendable = (field: [string, unknown]): boolean => {
    try {
      return !!encode(Object.fromEntries([field]));
    } catch {
      return false;
    }
  };
  return Object.fromEntries(Object.entries(row).filter(isSendable));
}

export class FeedPlan implements ListPlan {
  readonly columns: TableColumns;
  private readonly fields: readonly string[];
  private readonly sorting: { name: string; sortKey(stored: unknown): SortKey }[];
  /** The columns that a load reads: the fields, the order and the primary key. */
  private readonly loaded: string[];
  private readonly exactKeys: number | undefined;
  private readonly softDelete: CatalogColumn | undefined;

  constructor(
    private readonly stream: ChangeStream,
    private readonly definition: WhereDefinition,
    watched: WatchedTable,
    { columns, hasRowSecurity, hasChildTables }: CatalogTable,
  ) {
    const { name: list, order, limit } = definition;
    this.columns = new TableColumns(columns, watched.columns);
    const refuse = (problem: string): never => {
      throw invalidList(list, `cannot be served from ${watched.source}: ${problem}`);
    };
    const find = (name: string): CatalogColumn =>
      this.columns.byName.get(name) ?? refuse(`'${name}' ${this.columns.whyMissing(name)}`);

    if (!columns.length) refuse('there is no such table');
    if (hasRowSecurity) refuse("row-level security hides rows from loads, but not from the feed. Use a 'query'");
    if (hasChildTables) refuse('the feed does not see the tables that inherit from it');
    const key = columns.filter((column) => column.key).sort((a, b) => a.key! - b.key!);
    if (!key.length) refuse('it has no primary key');
    for (const { name, type, isScalar } of key) if (!isScalar) refuse(`its key '${name}' has the type ${type}`);
    if (order && !TYPES.get(find(order).type)?.isOrder) {
      refuse(`its order, '${order}', is not a number or time. Use a 'query' to sort by it`);
    }

    const sorting = [...new Set([...(order ? [order] : []), ...key.map(({ name }) => name)])].map(find);
    this.fields = (definition.fields ?? [...this.columns.byName.keys()]).map((name) => find(name).name);
    this.softDelete = columns.some(({ name }) => name === watched.softDelete) ? find(watched.softDelete!) : undefined;
    this.sorting = sorting.map(({ name, type }) => ({ name, sortKey: TYPES.get(type)?.sortKey ?? sortKeyAsText }));
    this.loaded = [...new Set([...this.fields, ...sorting.map(({ name }) => name)])];
    // In a list with `limit`, the order decides which rows are shown, so it must be exactly the database's. Any other
    // list sorts text by code point.
    const firstInexact = sorting.findIndex(({ type }) => !TYPES.get(type)?.sortKey);
    this.exactKeys = limit && firstInexact >= 0 ? firstInexact : undefined;
  }

  /** Whether a row has the given columns. One from before or after a migration may not. */
  fits({ stored }: RowVersion, names: Iterable<string> = this.columns.byName.keys()): boolean {
    for (const name of names) if (stored[name] === undefined) return false;
    return true;
  }

  isDeleted({ stored }: RowVersion): boolean {
    const deletedValue = this.softDelete && stored[this.softDelete.name];
    return deletedValue !== undefined && deletedValue !== null && deletedValue !== false;
  }

  encode({ record, stored }: RowVersion): EncodedRow {
    const sortKeys = this.sorting.map(({ name, sortKey }) => (stored[name] === null ? null : sortKey(stored[name])));
    const id = this.exactKeys === undefined ? undefined : encode(sortKeys);
    const row = pick(record, this.fields);
    try {
      return encodeRow(sortKeys, row, id);
    } catch {
      return encodeRow(sortKeys, sendableFields(row), id);
    }
  }

  query(conditions: Conditions): ViewQuery {
    const filter = this.columns.parse(conditions, whereOf(this.definition.name));
    const tokens = tokensOf(filter);
    return {
      key: JSON.stringify([...tokens].map(([column, set]) => [column, [...set].sort()])),
      tokens,
      exactKeys: this.exactKeys,
      load: (context, count) =>
        this.load(filter, context, count, []).catch((cause) => {
          // The type json accepts text that jsonb rejects, such as half of a surrogate pair.
          const lenient = this.loaded.filter((name) => this.columns.byName.get(name)!.mayHoldJson);
          if (!lenient.length || !UNCONVERTIBLE.test(cause?.code)) throw cause;
          context.collector.clear();
          return this.load(filter, context, count, lenient);
        }),
    };
  }

  private async load(
    filter: ParsedFilter,
    { collector, timeout, signal }: LoadContext,
    count: number,
    lenientColumns: string[],
  ): Promise<LoadResult> {
    const { model, limit, compare } = this.definition;
    const snapshot = await this.stream.load(model, {
      timeout,
      signal,
      columns: this.loaded,
      lenientColumns,
      maxRowBytes: storedSizeOf(collector.limits.rowBytes),
      clause: (query) => this.clause(filter, count, query),
      onRow: (row) => {
        if (row && !this.fits(row, this.loaded)) throw new Error(`The columns of '${model}' changed during a load`);
        return collector.add(row && this.encode(row), limit);
      },
    });
    const { rows, isPartial } = collector;
    return {
      rows: this.exactKeys === undefined ? rows.sort(compare) : rows,
      isPartial,
      includesTransaction: visibility(snapshot),
    };
  }

  private async clause(filter: ParsedFilter, count: number, query: SnapshotQuery) {
    const { softDelete } = this;
    const { limit, isDescending } = this.definition;
    const values: string[] = [];
    const tests = await this.columns.toSql(filter, values, query);
    if (softDelete) tests.push(`${identifier(softDelete.name)} IS ${softDelete.type === 'bool' ? 'NOT TRUE' : 'NULL'}`);
    const order = this.sorting.map(({ name }) => `${identifier(name)}${isDescending ? ' DESC' : ''}`).join(', ');
    return {
      text: `WHERE ${tests.join(' AND ') || 'true'} ${limit ? `ORDER BY ${order} ` : ''}LIMIT ${count}`,
      values,
    };
  }
}
