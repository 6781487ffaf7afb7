/**
 * The adapter's own reads around a write. Each resolves with `undefined` if it cannot be made harmlessly, or if the
 * database refuses it.
 */
import { valueAt } from '../../records/field-path.js';
import type { Row } from '../../records/types.js';
import { idOf, indexByKey } from '../bridge/record-events.js';
import { isReadRefused } from './dialects.js';
import { KEYS_PER_READ, lockBeforeWrite, lockOfOneRow, plainRead, readOfOwnRows } from './mysql/locking.js';
import type { PendingWrite, ReadOptions } from './pending-write.js';
import { readTableAccess, type TableAccess } from './postgres/table-access.js';

/** What the role may read from the table of a PostgreSQL write. */
export const accessOf = ({ tables, name, searchPath = '', raw }: PendingWrite): Promise<TableAccess> =>
  tables.get(`${searchPath} ${name}`, () => readTableAccess(name, raw.send));

async function inBatches<T>(
  items: readonly T[],
  { keys = KEYS_PER_READ }: ReadOptions,
  read: (batch: T[]) => Promise<Row[]>,
): Promise<Row[]> {
  const found: Row[] = [];
  for (let from = 0; from < items.length; from += keys) found.push(...(await read(items.slice(from, from + keys))));
  return found;
}

async function readByKey(write: PendingWrite, rows: readonly Row[], options: ReadOptions): Promise<Row[]> {
  if (rows.some((row) => idOf(write.table.key, row) === null)) return [];
  return inBatches(rows, options, (batch) => write.withKeysOf(batch, options));
}

/** Any other failure, such as a lock timeout, is one that the write itself would have met, so it is passed on. */
const matchingUnlessRefused = (write: PendingWrite, options: ReadOptions | undefined) =>
  options &&
  write.matching(options).catch((error: unknown) => {
    if (!isReadRefused(error)) throw error;
    return void write.tables.clear();
  });

/** On MySQL and SQLite, reads the rows that an update or delete is about to write, and keeps them from changing. */
export async function readBeforeWrite(write: PendingWrite, isDelete: boolean): Promise<Row[] | undefined> {
  if (!write.table.readsPrevious) return;
  if (write.dialect.family === 'mysql') return matchingUnlessRefused(write, await lockBeforeWrite(write, isDelete));
  await write.lockOf(write.name);
  return matchingUnlessRefused(write, {});
}

/** Reads the rows for before-events. `hasOrmRead` says that the ORM itself reads before this write. */
export async function readForBeforeEvents(
  write: PendingWrite,
  { isDelete, hasOrmRead }: { isDelete: boolean; hasOrmRead: boolean },
): Promise<Row[] | undefined> {
  const { family } = write.dialect;
  if (family === 'sqlite') {
    if (write.inTransaction) await write.lockOf(write.name);
    return matchingUnlessRefused(write, {});
  }
  if (family === 'mysql') {
    // A plain read would start the transaction's snapshot, which is harmless only if the ORM starts it anyway.
    const isPlain = hasOrmRead || !write.inTransaction;
    return matchingUnlessRefused(write, await (isPlain ? plainRead(write) : lockOfOneRow(write, isDelete)));
  }
  const { readable } = await accessOf(write);
  const isReadable = (column: string) => readable.includes(column);
  return readable.length && write.table.keyColumns.every(isReadable) ? write.matching({ isReadable }) : undefined;
}

/** The write has succeeded, so a failure to read is passed on only if it has also undone the write. */
async function readAfterWrite(write: PendingWrite, isUpdate: boolean, read: (options: ReadOptions) => Promise<Row[]>) {
  try {
    const options = write.dialect.family === 'mysql' ? await readOfOwnRows(write, isUpdate) : {};
    return options && (await read(options));
  } catch (error) {
    if (!(await write.isTransactionIntact())) throw error;
    return void write.tables.clear();
  }
}

export const readAfterUpdate = (write: PendingWrite, keys: readonly Row[]): Promise<Row[] | undefined> =>
  readAfterWrite(write, true, (options) => readByKey(write, keys, options));

/** Finds inserted rows if all keys were given, or all were generated. With a mix, generated keys are not consecutive. */
export const readAfterInsert = (write: PendingWrite, given: readonly Row[]): Promise<Row[] | undefined> =>
  readAfterWrite(write, false, async (options) => {
    const { table, dialect } = write;
    const counted = given.map((row) => table.counter && valueAt(row, table.key[0]!));
    if (table.counter && counted.every((id) => id === null || id === undefined)) {
      const ids = given.map((_, index) => dialect.generated!(index, given.length));
      return inBatches(ids, options, (batch) =>
        write.where(`${table.counter} IN (${batch.join(', ')}) ORDER BY ${table.counter}`, options),
      );
    }
    // Whether MySQL generates an id in place of 0 depends on its SQL mode.
    if (dialect.family === 'mysql' && counted.some((id) => String(id) === '0')) return [];
    const found = await readByKey(write, given, options);
    const inOrder = given.map(indexByKey(table.key, found));
    return inOrder.every(Boolean) ? (inOrder as Row[]) : found;
  });
