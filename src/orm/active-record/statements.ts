/**
 * What Ninots and neko-orm have in common. Their `save()` and `delete()` succeed whether or not a row matched, and a
 * model may override them to do something else, so events come from the statements of the model's query builders.
 */
import type { ModelRecords } from '../bridge/record-bridge.js';
import { isReadRefused, isResponseLost } from '../database/dialects.js';
import { changedFields } from '../../records/diff.js';
import { actionOf } from '../bridge/record-events.js';
import type { BulkOperation, Row } from '../../records/types.js';
import type { ModelWriteContext } from './connections.js';

export interface ModelTable {
  events: ModelRecords;
  /** Returns the fields of a row that may appear in events. */
  show(row: Row): Row;
  isTrashed(row: Row): boolean;
}

export interface BuilderResult {
  result: unknown;
  /** The number of rows that matched, if the driver reports it. */
  count: number | undefined;
}

export interface BuilderStatement {
  operation: BulkOperation;
  run(): Promise<BuilderResult>;
  /**
   * Reads the single target row, ignoring scopes. After the write it is given the result. Unset if the rows are
   * unknown.
   */
  read: ((result?: any) => Promise<Row | undefined>) | undefined;
  /** For an insert whose row cannot be found again, because its key is unknown: the values that were inserted. */
  inserted?: Row | undefined;
}

/** Runs a statement while the lock is held. If its response is lost it may still have written, so that gives `bulk`. */
export const runStatement = <Result>(
  events: ModelRecords,
  operation: BulkOperation,
  run: () => Promise<Result>,
  { direct, transaction }: ModelWriteContext,
): Promise<Result> =>
  direct(run).catch((error: unknown) => {
    if (isResponseLost(error)) events.bulk(operation, transaction);
    throw error;
  });

/** Runs a statement while the lock is held, reports what it wrote, and returns its result. */
export async function observe(
  table: ModelTable,
  statement: BuilderStatement,
  writing: ModelWriteContext,
): Promise<unknown> {
  const { events, show, isTrashed } = table;
  const { operation, read } = statement;
  const { transaction, direct } = writing;
  const unlessRefused = (error: unknown) => (isReadRefused(error) ? undefined : Promise.reject(error));
  const previous = read && operation !== 'create' ? await direct(read).catch(unlessRefused) : undefined;
  const { result, count } = await runStatement(events, operation, statement.run, writing);
  if (count === 0) return result;
  // `null` means that the row is unknown. A failed read is thrown to the writer only if it has undone the write.
  const record = !read
    ? null
    : await direct(() => read(result)).catch(async (error: unknown) => {
        if (await writing.isTransactionIntact()) return null;
        throw error;
      });

  const created = operation === 'create' && (record ?? statement.inserted);
  if (created) events.after('created', { record: show(created) }, transaction);
  else if (record && previous && operation === 'update') {
    const action = actionOf({ record, previous }, isTrashed);
    const change = { record: show(record), previous: show(previous), soft: action === 'deleted' };
    if (count || changedFields(previous, record).length) events.after(action, change, transaction);
  } else if (record === undefined && previous && operation === 'delete') {
    events.after('deleted', { record: show(previous) }, transaction);
  } else if (count || record === null || operation === 'create' || !record !== !previous) {
    events.bulk(operation, transaction);
  }
  return result;
}

/**
 * Replaces each writing method of one query builder with `around`. The builder is short-lived, so this is never undone.
 */
export function watchBuilder(
  builder: any,
  operations: Record<string, BulkOperation>,
  around: (operation: BulkOperation, run: () => Promise<any>, values: any) => Promise<unknown>,
): void {
  for (const [name, operation] of Object.entries(operations)) {
    const method = builder[name];
    if (typeof method !== 'function') continue;
    const value = (...args: unknown[]) => around(operation, () => method.apply(builder, args), args[0]);
    Object.defineProperty(builder, name, { value, writable: true, configurable: true });
  }
}
