/**
 * Strategies that find which rows one write affected. None may change what the write does, so each falls back when it
 * has to: first to events without `previous`, and then to `bulk`.
 */
import { sameValue } from '../../records/diff.js';
import { valueAt } from '../../records/field-path.js';
import type { BulkOperation, CommittedVerb, Row } from '../../records/types.js';
import { actionOf, idOf, indexByKey, type RecordChange } from '../bridge/record-events.js';
import type { CapturedTable, CaptureStrategy, PendingWrite, WriteResult } from './pending-write.js';
import { sendReturning, type ReturnedRow } from './postgres/returning.js';
import { accessOf, readAfterInsert, readAfterUpdate, readBeforeWrite } from './row-reads.js';

const ACTIONS: Partial<Record<BulkOperation, CommittedVerb>> = {
  create: 'created',
  delete: 'deleted',
  restore: 'restored',
};

const actionFor = (operation: BulkOperation): CommittedVerb => ACTIONS[operation] ?? 'updated';

const bulk = ({ table, transaction }: PendingWrite, operation: BulkOperation) =>
  table.events.bulk(operation, transaction);

const send = (write: PendingWrite, operation: BulkOperation): Promise<WriteResult> =>
  write.send().catch(async (error: unknown) => {
    if (await write.mayHaveWritten(error).catch(() => true)) bulk(write, operation);
    throw error;
  });

const isUnsafe = (value: unknown): boolean => Number.isInteger(value) && !Number.isSafeInteger(value);

/** A driver that returns a 64-bit key as a number may have rounded it, perhaps to the key of another row. */
const hasRoundedKey = ({ key }: CapturedTable, row: Row | null | undefined): boolean =>
  !!row && key.some((field) => isUnsafe(valueAt(row, field)));

/** Emits an event for each change, or one `bulk` if they are unknown or a key cannot be trusted. */
function report<Change extends RecordChange>(
  write: PendingWrite,
  operation: BulkOperation,
  changes: readonly Change[] | undefined,
  actionOfChange: (change: Change) => CommittedVerb = () => actionFor(operation),
): void {
  const { table, transaction } = write;
  const isRounded = ({ record, previous }: Change) => hasRoundedKey(table, record) || hasRoundedKey(table, previous);
  if (!changes || changes.some(isRounded)) return bulk(write, operation);
  for (const change of changes) table.events.after(actionOfChange(change), change, transaction);
}

/** An update can also be a soft delete or a restore. Without the old row, `operation` says which. */
function reportUpdates(write: PendingWrite, operation: BulkOperation, changes: RecordChange[] | undefined): void {
  const actionOfChange = (change: RecordChange) =>
    change.previous ? actionOf(change, write.table.isDeleted) : actionFor(operation);
  for (const change of changes ?? []) change.soft = actionOfChange(change) === 'deleted';
  report(write, operation, changes, actionOfChange);
}

/**
 * Sends a PostgreSQL write so that it returns its rows. The result is `undefined` if rows were written but not
 * returned.
 */
async function sendForRows(write: PendingWrite, operation: BulkOperation, wantsPrevious = false) {
  const { table } = write;
  const access = await accessOf(write);
  const request = {
    access,
    columns: table.columns,
    keyColumns: table.keyColumns,
    wantsPrevious,
    isUpsert: operation === 'upsert',
    wantsTime: !table.readsPrevious,
  };
  const { result, rows } = await sendReturning(write.raw.handle, request, () => send(write, operation));
  const changeOf = ({ values, previous, isInserted, writtenAt }: ReturnedRow) => ({
    isInserted,
    writtenAt,
    record: table.fromRaw(values),
    previous: previous && table.fromRaw(previous),
  });
  return rows?.map(changeOf) ?? (result.count === 0 ? [] : undefined);
}

/** For a write whose rows the adapter does not try to find. It emits `bulk`. */
export const unknownRows = (operation: BulkOperation): CaptureStrategy => ({
  wantsTransaction: false,
  truncates: operation === 'truncate',
  async run(write) {
    const { count } = await send(write, operation);
    if (count !== 0 || operation === 'truncate') bulk(write, operation);
  },
});

/** For an insert that already returns every column to the application. */
export const ownReturnedRows: CaptureStrategy = {
  wantsTransaction: false,
  async run(write) {
    const { rows } = await send(write, 'create');
    report(
      write,
      'create',
      rows?.map((record) => ({ record })),
    );
  },
};

/** For a PostgreSQL write whose old rows are not needed. */
export const returnedRows = (operation: 'create' | 'upsert' | 'update' | 'delete'): CaptureStrategy => ({
  wantsTransaction: operation !== 'create',
  async run(write) {
    const changes = await sendForRows(write, operation);
    report(write, operation, changes, ({ isInserted }) => (isInserted ? 'created' : actionFor(operation)));
  },
});

/** For an insert without RETURNING. After it is sent, `keys` gives each row's key, or `undefined` if SQL computed it. */
export const insertedRows = (keys: () => readonly (Row | undefined)[]): CaptureStrategy => ({
  wantsTransaction: false,
  async run(write) {
    const { count } = await send(write, 'create');
    if (count === 0) return;
    const given = keys();
    const isKnown = count === given.length && given.every(Boolean);
    const stored = isKnown ? await readAfterInsert(write, given as Row[]) : undefined;
    report(write, 'create', stored?.length === count ? stored?.map((record) => ({ record })) : undefined);
  },
});

/** The keys in a write's condition, if its count proves that it wrote every one of those rows. */
const writtenKeys = ({ keys, table }: PendingWrite, count: number | undefined): readonly Row[] | undefined =>
  count === keys?.length && keys?.every((row) => idOf(table.key, row) !== null) ? keys : undefined;

async function updateWithReturning(write: PendingWrite, operation: BulkOperation, setsKey: boolean) {
  const { key, readsPrevious } = write.table;
  const changes = await sendForRows(write, operation, readsPrevious);
  if (!changes) return;
  // Without its old key, a listener could not tell which row has moved.
  const listed = setsKey && indexByKey(key, write.keys ?? []);
  if (listed && changes.some(({ record, previous }) => !previous && !listed(record))) return;
  const hasMoved = changes.some(
    ({ record, previous }) => previous && !sameValue(idOf(key, record), idOf(key, previous)),
  );
  return hasMoved && !(changes.length === 1 && (await accessOf(write)).isTable) ? undefined : changes;
}

async function updateWithReads(write: PendingWrite, operation: BulkOperation, limit: number) {
  const before = await readBeforeWrite(write, false);
  const { count = Infinity } = await send(write, operation);
  if (count === 0) return [];
  // Which rows a LIMIT picks is up to the database, so a read cannot predict them.
  const written = before ? count <= before.length && before.length < limit && before : writtenKeys(write, count);
  const after = written && (await readAfterUpdate(write, written));
  if (!written || !after || after.length !== written.length) return;
  if (!before) return after.map((record) => ({ record }));

  const previousOf = indexByKey(write.table.key, before);
  const changes = after.map((record) => ({ record, previous: previousOf(record) }));
  // Some drivers do not count a row that already had the new values.
  return count < after.length ? changes.filter(({ record, previous }) => !sameValue(record, previous)) : changes;
}

/** `limit` is the statement's own. `setsKey` says that it may give a row another primary key. */
export const updatedRows = (operation: BulkOperation, setsKey: boolean, limit = Infinity): CaptureStrategy => ({
  wantsTransaction: true,
  async run(write) {
    const changes = write.dialect.hasReturning
      ? await updateWithReturning(write, operation, setsKey)
      : await updateWithReads(write, operation, limit);
    reportUpdates(write, operation, changes);
  },
});

/** For a delete. If the rows cannot be read first, each record holds only its key. */
export const deletedRows = (limit = Infinity): CaptureStrategy => ({
  wantsTransaction: true,
  async run(write) {
    if (write.dialect.hasReturning) return returnedRows('delete').run(write);
    const before = await readBeforeWrite(write, true);
    const { count } = await send(write, 'delete');
    if (count === 0) return;
    const deleted = before ?? writtenKeys(write, count);
    const remaining = before && before.length >= limit ? await readAfterUpdate(write, before) : [];
    // A count that differs from what was read means that another connection inserted a matching row.
    const isKnown = deleted?.length === count && remaining?.length === 0;
    report(write, 'delete', isKnown ? deleted?.map((record) => ({ record })) : undefined);
  },
});
