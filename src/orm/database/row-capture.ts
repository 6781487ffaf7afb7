/** Finds which rows one statement wrote, from what it returns or by reading them, and says `bulk` where it cannot. */
import type { ModelRecords } from '../bridge/record-bridge.js';
import { sameValue } from '../../records/diff.js';
import { actionOf, idOf, indexByKey } from '../bridge/record-events.js';
import type { BulkOperation, Row } from '../../records/types.js';
import type { Dialect } from './dialects.js';
import type { WriteRequirements, WriteContext } from './connection-state.js';
import { valueAt } from '../../records/field-path.js';

export interface CapturedTable {
  readonly events: ModelRecords;
  readonly key: readonly string[];
  /** The database's names for the fields of `key`. */
  readonly keyColumns: readonly string[];
  /** The columns that are read. */
  readonly columns: readonly unknown[];
  /** The key's column as it stands in SQL, if the database counts it up. */
  readonly counter: string | undefined;
  isDeleted(row: Row): boolean;
}

export interface WriteResult {
  /** How many rows were written, if the driver says. */
  count?: number;
  /** What RETURNING gave. An upsert's `xmax` is 0 for a row that it inserted. */
  rows?: { record: Row; xmax?: unknown }[];
}

/** What a SELECT has after the table's name, and at its end. */
export interface ReadOptions {
  hint?: string;
  lock?: string;
  /** How many keys one read asks for. */
  keys?: number;
}

/** One of the application's statements, about to be sent. */
export interface PendingWrite extends WriteContext {
  table: CapturedTable;
  /** The table's name as it stands in SQL. */
  name: string;
  dialect: Dialect;
  send(): Promise<WriteResult>;
  /** The rows that its own condition matches, up to its limit. */
  matching(lock: string): Promise<Row[]>;
  withKeysOf(rows: readonly Row[], access: ReadOptions): Promise<Row[]>;
  where(condition: string, access: ReadOptions): Promise<Row[]>;
}

/** Sends a statement and announces its rows. */
export interface CaptureStrategy extends WriteRequirements {
  run(statement: PendingWrite): Promise<void>;
}

/** SQLite refuses a longer chain of conditions than 1000. */
const KEYS_PER_READ = 500;

const bulk = ({ table, transaction }: PendingWrite, operation: BulkOperation) =>
  table.events.bulk(operation, transaction);

const send = (statement: PendingWrite, operation: BulkOperation): Promise<WriteResult> =>
  statement.send().catch(async (error: unknown) => {
    if (await statement.mayHaveWritten(error).catch(() => true)) bulk(statement, operation);
    throw error;
  });

async function inBatches<T>(
  items: readonly T[],
  { keys = KEYS_PER_READ }: ReadOptions,
  read: (batch: T[]) => Promise<Row[]>,
): Promise<Row[]> {
  const found: Row[] = [];
  for (let from = 0; from < items.length; from += keys) {
    found.push(...(await read(items.slice(from, from + keys))));
  }
  return found;
}

async function readByKey(statement: PendingWrite, rows: readonly Row[], access: ReadOptions): Promise<Row[]> {
  if (rows.some((row) => idOf(statement.table.key, row) === null)) return [];
  return inBatches(rows, access, (batch) => statement.withKeysOf(batch, access));
}

/**
 * How to lock rows by key, and no others. MySQL locks all that a read passes over, and scans a table when the keys are
 * a good part of it, so it is held to the primary index. It may scan that too if the key is composite, or is all
 * that is read, so such rows are read one by one. None if the index is not the model's key.
 */
async function pointAccess(statement: PendingWrite, lock: string): Promise<ReadOptions | undefined> {
  if (statement.dialect.family !== 'mysql') return;
  const indexed = await statement.primaryIndexOf(statement.name);
  const key = statement.table.keyColumns.map((column) => column.toLowerCase());
  if (!indexed.length || !indexed.every((column) => key.includes(column))) return;
  const mayScan = key.length > 1 || statement.table.columns.length === 1;
  return { hint: ' FORCE INDEX (PRIMARY)', lock, keys: mayScan ? 1 : KEYS_PER_READ };
}

const readAgain = async (statement: PendingWrite, rows: readonly Row[], lock: string): Promise<Row[]> =>
  readByKey(statement, rows, (await pointAccess(statement, lock)) ?? { lock });

/** A driver that gives a 64-bit key as a number may have rounded it, to the key of another row or of none. */
const hasRoundedKey = ({ key }: CapturedTable, rows: readonly Row[]): boolean =>
  rows.some((row) => key.map((field) => valueAt(row, field)).some(isUnsafe));

const isUnsafe = (value: unknown): boolean => Number.isInteger(value) && !Number.isSafeInteger(value);

/** A read after the write. Its failure is the writer's only if it has undone the write. */
const readBack = (statement: PendingWrite, reading: Promise<Row[]>): Promise<Row[] | undefined> =>
  reading.catch(async (error: unknown) => {
    if (!(await statement.isTransactionIntact())) throw error;
    return undefined;
  });

export const unknownRows = (operation: BulkOperation): CaptureStrategy => ({
  atomic: false,
  truncates: operation === 'truncate',
  async run(statement) {
    const { count } = await send(statement, operation);
    if (count !== 0 || operation === 'truncate') bulk(statement, operation);
  },
});

/** For a statement with RETURNING whose old rows are not wanted. */
export const returnedRows = (operation: 'create' | 'upsert' | 'update' | 'delete'): CaptureStrategy => ({
  atomic: operation !== 'create',
  async run(statement) {
    const rows = (await send(statement, operation)).rows!;
    if (
      hasRoundedKey(
        statement.table,
        rows.map(({ record }) => record),
      )
    )
      return bulk(statement, operation);
    for (const { record, xmax } of rows) {
      const created = operation === 'create' || (operation === 'upsert' && String(xmax) === '0');
      const action = created ? 'created' : operation === 'delete' ? 'deleted' : 'updated';
      statement.table.events.after(action, { record }, statement.transaction);
    }
  },
});

/** Rows are found by the keys that all of them were given, or that all were generated. A mix leaves gaps in the count. */
async function readInserted(statement: PendingWrite, given: readonly Row[]): Promise<Row[]> {
  const { table, dialect } = statement;
  const counted = given.map((row) => table.counter && valueAt(row, table.key[0]!));
  // A plain read would start a MySQL transaction's snapshot, and hide from its later reads what others commit by then.
  const access = (statement.inTransaction && (await pointAccess(statement, ' LOCK IN SHARE MODE'))) || {};
  if (table.counter && counted.every((id) => id === null || id === undefined)) {
    const ids = given.map((_, index) => dialect.generated!(index, given.length));
    return inBatches(ids, access, (batch) =>
      statement.where(`${table.counter} IN (${batch.join(', ')}) ORDER BY ${table.counter}`, access),
    );
  }
  // MySQL generates an id in place of 0, or does not, by its mode.
  if (dialect.family === 'mysql' && counted.some((id) => String(id) === '0')) return [];
  const found = await readByKey(statement, given, access);
  const inOrder = given.map(indexByKey(table.key, found));
  return inOrder.every(Boolean) ? (inOrder as Row[]) : found;
}

/** For an insert without RETURNING. Once it is sent, `keys` gives each row's key, or nothing if SQL computed it. */
export const insertedRows = (keys: () => readonly (Row | undefined)[]): CaptureStrategy => ({
  atomic: false,
  async run(statement) {
    const { count } = await send(statement, 'create');
    if (count === 0) return;
    const given = keys();
    const isKnown = count === given.length && given.every(Boolean);
    const stored = isKnown ? await readBack(statement, readInserted(statement, given as Row[])) : undefined;
    if (!stored || stored.length !== count || hasRoundedKey(statement.table, stored)) return bulk(statement, 'create');
    for (const record of stored) statement.table.events.after('created', { record }, statement.transaction);
  },
});

/** `limit` is the statement's own. Which rows it picks is up to the database, so a read cannot foretell them. */
export const updatedRows = (operation: BulkOperation, limit = Infinity): CaptureStrategy => ({
  atomic: true,
  async run(statement) {
    const { table, transaction } = statement;
    const lock = await statement.lockOf(statement.name);
    const before = await statement.matching(lock);
    const { count = Infinity, rows } = await send(statement, operation);
    if (count === 0) return;

    const isCovered = count <= before.length && before.length < limit;
    const after = rows
      ? rows.map(({ record }) => record)
      : isCovered && (await readBack(statement, readAgain(statement, before, lock)));
    if (!after || (!rows && after.length !== before.length)) return bulk(statement, operation);
    if (hasRoundedKey(table, before) || hasRoundedKey(table, after)) return bulk(statement, operation);

    // A row whose key has changed can be told from the others only if there are none.
    const isAlone = before.length === 1 && after.length === 1 && limit === Infinity;
    const previousOf = isAlone ? () => before[0] : indexByKey(table.key, before);
    if (!isAlone && table.key.length && !before.every(indexByKey(table.key, after))) return bulk(statement, operation);
    for (const record of after) {
      const change = { record, previous: previousOf(record) };
      // Fewer were written than were read, as when some hold the new values already.
      if (count < after.length && sameValue(record, change.previous)) continue;
      const stated = operation === 'delete' ? 'deleted' : operation === 'restore' ? 'restored' : 'updated';
      const action = change.previous ? actionOf(change, table.isDeleted) : stated;
      table.events.after(action, { ...change, soft: action === 'deleted' }, transaction);
    }
  },
});

/** For a delete without RETURNING. If its count differs from what was read, others were inserting. */
export const deletedRows = (limit = Infinity): CaptureStrategy => ({
  atomic: true,
  async run(statement) {
    const lock = await statement.lockOf(statement.name);
    const before = await statement.matching(lock);
    const { count } = await send(statement, 'delete');
    if (count === 0) return;
    const left = before.length < limit ? [] : await readBack(statement, readAgain(statement, before, lock));
    const isKnown = count === before.length && left?.length === 0 && !hasRoundedKey(statement.table, before);
    if (!isKnown) return bulk(statement, 'delete');
    for (const record of before) statement.table.events.after('deleted', { record }, statement.transaction);
  },
});
