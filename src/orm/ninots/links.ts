/**
 * Reports writes to the pivot tables of Ninots' many-to-many relations. A relation writes them straight to the
 * connection, but first it joins the pivot table to the related model's query, which reveals the table's name.
 */
import type { BulkOperation } from '../../records/types.js';
import type { RunModelWrite } from '../active-record/connections.js';
import { linkTable } from '../active-record/link-tables.js';
import { observe } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import { wrap } from '../bridge/wrap-method.js';
import { withCount } from './table.js';

const WRITE = /^\s*(INSERT\s+INTO|UPDATE|DELETE\s+FROM)\s+([^\s(]+)/i;

const OPERATIONS: Record<string, BulkOperation> = { I: 'create', U: 'update', D: 'delete' };

/** Returns a function that watches one query builder of a model for joins to a pivot table. */
export function watchLinks(records: Records, classes: readonly any[], write: RunModelWrite): (builder: any) => void {
  /** One entry for each table that the application joins in this way. */
  const pivots = new Set<string>();
  const connections = new WeakSet<object>();
  const hasModel = (table: string): boolean => classes.some((Model) => new Model().getTable?.() === table);

  function watchConnection(connection: object): void {
    connections.add(connection);
    wrap(records, connection, 'run', ({ proceed }, sql, ...rest) => {
      const [, verb, quoted] = WRITE.exec(sql) ?? [];
      const table = quoted?.replace(/["`]/g, '');
      if (!table || !pivots.has(table)) return proceed(sql, ...rest);
      const run = withCount(connection, () => proceed(sql, ...rest));
      const statement = { operation: OPERATIONS[verb![0]!.toUpperCase()]!, run, read: undefined };
      return write(connection, undefined, (writing) => observe(linkTable(records, table), statement, writing));
    });
  }

  return (builder) => {
    const { join, connection } = builder;
    if (typeof join !== 'function') return;
    function value(table: string, column: unknown, ...rest: unknown[]): unknown {
      // A pivot table refers to the model's key. A join to a parent table uses another column.
      const isPivot = classes.some(({ primaryKey = 'id' }) => column === `${builder.fromTable}.${primaryKey}`);
      if (isPivot && !pivots.has(table) && !hasModel(table)) pivots.add(table);
      if (pivots.size && !connections.has(connection)) watchConnection(connection);
      return join.call(builder, table, column, ...rest);
    }
    Object.defineProperty(builder, 'join', { value, writable: true, configurable: true });
  };
}
