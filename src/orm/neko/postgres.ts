/** On PostgreSQL, a write returns its own rows. A separate locking read could add a deadlock. */
import { sameValue } from '../../records/diff.js';
import type { BulkOperation } from '../../records/types.js';
import type { ModelWriteContext } from '../active-record/connections.js';
import { runStatement } from '../active-record/statements.js';
import { sendReturning, type ReturnedRow } from '../database/postgres/returning.js';
import { readTableAccess } from '../database/postgres/table-access.js';
import { DRIVER } from './driver.js';
import type { NekoTable } from './table.js';

/** Runs an insert, update or delete of one row, reports it, and returns the library's result. */
export async function writeWithReturning(
  table: NekoTable,
  { connection, parts }: any,
  operation: BulkOperation,
  run: () => Promise<unknown>,
  writing: ModelWriteContext,
): Promise<unknown> {
  const { events, keyOf, fromRaw } = table;
  const { direct, tables, transaction } = writing;
  const loadAccess = () => readTableAccess(parts.table, (sql) => direct<any>(() => DRIVER.send(connection, sql)));
  const request = {
    access: await (tables ? tables.get(parts.table, loadAccess) : loadAccess()),
    columns: table.columns.map((name) => ({ name, expression: `"${name.replace(/"/g, '""')}"` })),
    keyColumns: table.key,
    wantsPrevious: true,
    isUpsert: false,
    wantsTime: false,
  };
  const handle = await direct(async () => DRIVER.handleOf(connection));
  const { result, rows } = await sendReturning(handle, request, () => runStatement(events, operation, run, writing));

  const changeOf = async ({ values, previous }: ReturnedRow) => ({
    record: await fromRaw(values),
    previous: previous && (await fromRaw(previous)),
  });
  // A mutator is the application's code, and the write has succeeded even if that throws.
  const changes = rows && (await direct(() => Promise.all(rows.map(changeOf))).catch(() => undefined));
  const hasMoved = changes?.some(({ record, previous }) => previous && !sameValue(keyOf(record), keyOf(previous)));
  const action = operation === 'create' ? 'created' : operation === 'delete' ? 'deleted' : 'updated';
  if (!changes || hasMoved) events.bulk(operation, transaction);
  else for (const change of changes) events.after(action, change, transaction);
  return result;
}
