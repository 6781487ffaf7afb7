/**
 * What Ninots and neko-orm have in common. Their `save()` and `delete()` succeed whether or not a row matched, and a
 * model may override them to do something else, so events come from the statements of the model's query builders.
 */
import type { ModelRecords } from '../bridge/record-bridge.js';
import { isUnanswered } from '../database/dialects.js';
import { changedFields } from '../../records/diff.js';
import { actionOf } from '../bridge/record-events.js';
import type { BulkOperation, Row } from '../../records/types.js';
import type { Writing } from './connections.js';

export interface Table {
  events: ModelRecords;
  /** The part of a row that events may have. */
  show(row: Row): Row;
  isTrashed(row: Row): boolean;
}

export interface Outcome {
  result: unknown;
  /** The rows that matched, if the driver tells. */
  count: number | undefined;
}

export interface Statement {
  operation: BulkOperation;
  run(): Promise<Outcome>;
  /** Reads the one row that it is aimed at, past any scope; after it has run, with its result. Unset for any other. */
  read: ((result?: any) => Promise<Row | undefined>) | undefined;
}

/** Runs a statement in its turn, announces what it wrote, and returns its result. */
export async function observe(table: Table, statement: Statement, writing: Writing): Promise<unknown> {
  const { events, show, isTrashed } = table;
  const { operation, read } = statement;
  const { transaction, direct } = writing;
  const previous = read && operation !== 'create' ? await direct(read) : undefined;
  const { result, count } = await direct(statement.run).catch((error: unknown) => {
    if (isUnanswered(error)) events.bulk(operation, transaction);
    throw error;
  });
  if (count === 0) return result;
  // `null` is unknown. A failure to read is the writer's only if it has undone the write.
  const record = !read
    ? null
    : await direct(() => read(result)).catch(async (error: unknown) => {
        if (await writing.stands()) return null;
        throw error;
      });

  if (record && operation === 'create') events.after('created', { record: show(record) }, transaction);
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

/** Puts `around` in place of each writing method that a query builder has. It goes with the builder. */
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
