/**
 * Watches a query builder's `execute`, through which every write of an entity passes. Subscribers would not do: they
 * are told of an insert that was skipped or became an update, and of an update that matched no row.
 */
import type { RecordTransaction } from '../held.js';
import { actionOf, indexByKey, type RecordChange } from '../shape.js';
import { HAS_XMAX, upsertAction } from '../sql.js';
import type { TypeormTable } from './table.js';
import type { BulkOperation, Committed, Row } from '../types.js';

export interface Execution {
  table: TypeormTable;
  /** A stand-in for the caller's builder, with a query runner, which may be altered. */
  builder: any;
  /** Whether a write can return the rows as the database stored them. */
  returns: boolean;
  run(): Promise<any>;
  /** The transaction that the write joined. */
  transaction(): RecordTransaction | undefined;
  /** How many rows the runner's last INSERT wrote, if the driver says. */
  inserted(): number | undefined;
}

/** Returns the rows under aliases of their own and takes those out again, so the caller's result is as it would be. */
async function runReturning({ table, builder, run }: Execution, withXmax = false) {
  const { createReturningExpression, railDepth: depth = 0 } = builder;
  // Another module on the same data source adds aliases too, through a stand-in that inherits from this one.
  builder.railDepth = depth + 1;
  const aliasOf = (_column: unknown, index: number): string => `rail.${depth}.${index}`;
  const xmaxAlias = `rail.${depth}.xmax`;
  const added = table.columns.map((column, index) => [builder.escape(column.databaseName), aliasOf(column, index)]);
  added.push([withXmax ? 'xmax' : '0', xmaxAlias]);
  let own = '';
  builder.createReturningExpression = (type: string) => {
    own = createReturningExpression.call(builder, type);
    return [own, ...added.map(([source, alias]) => `${source} AS "${alias}"`)].filter(Boolean).join(', ');
  };
  const result = await run();
  const rows = (result.raw as Row[]).map((raw) => {
    const row = { record: table.fromRaw(raw, aliasOf), xmax: raw[xmaxAlias] };
    for (const [, alias] of added) delete raw[alias!];
    return row;
  });
  if (!own) result.raw = [];
  return { result, rows };
}

/** The rows that the builder's `where` matches now. */
async function read({ table, builder }: Execution): Promise<Row[]> {
  const columns = table.columns.map((column) => builder.escape(column.databaseName));
  const found = await builder
    .clone()
    .select(columns.join(', ') || '1')
    .withDeleted()
    .cache(false)
    .getRawMany();
  return found.map((raw: Row) => table.fromRaw(raw));
}

const announce = ({ table, transaction }: Execution, action: Committed, change: RecordChange): void =>
  table.events.after(action, change, transaction());

async function runBulk(execution: Execution, operation: BulkOperation): Promise<unknown> {
  const result = await execution.run();
  const count = 'affected' in result ? result.affected : execution.inserted();
  if (count !== 0) execution.table.events.bulk(operation, execution.transaction());
  return result;
}

/** Whether a `where`, as a builder stores it, holds a property to values that it lists. SQL text might mean anything. */
function pins(where: any, path: string): boolean {
  if (where.operator === 'brackets') return pins(where.condition, path);
  if (!Array.isArray(where)) return ['equal', 'in'].includes(where.operator) && where.parameters[0] === path;
  const alternatives = [false];
  for (const [index, { type, condition }] of where.entries()) {
    if (typeof condition === 'string') return false;
    if (type === 'or' && index) alternatives.push(false);
    if (pins(condition, path)) alternatives[alternatives.length - 1] = true;
  }
  return alternatives.every(Boolean);
}

/** A statement by key, as `save` and `remove` make them, or one that returns its rows. Another may match millions. */
function knowsRows({ table, builder: { expressionMap: map }, returns }: Execution): boolean {
  // Reading first would run a common table expression twice, and it may write.
  if (map.commonTableExpressions?.length) return false;
  const byKey = table.metadata.primaryColumns.every((column: any) => pins(map.wheres, column.propertyPath));
  return map.whereEntities.length > 0 || byKey || (returns && map.returning?.length > 0);
}

async function hasXmax({ table, builder, returns }: Execution): Promise<boolean> {
  if (!returns || builder.expressionMap.onUpdate.upsertType === 'merge-into') return false;
  return (await builder.queryRunner.query(HAS_XMAX, [builder.getTableName(table.metadata.tablePath)])).length > 0;
}

async function insert(execution: Execution): Promise<unknown> {
  const { table, builder, returns } = execution;
  const { onUpdate, onIgnore, onConflict, insertFromSelect, returning, valuesSet } = builder.expressionMap;
  if (Array.isArray(valuesSet) && !valuesSet.length && !insertFromSelect) return execution.run();
  const upserts = !!(onUpdate || onConflict);
  const unknown = insertFromSelect ? !(returns && returning?.length) : onIgnore && !returns;
  if (unknown || (upserts && !(onUpdate && (await hasXmax(execution))))) {
    return runBulk(execution, upserts ? 'upsert' : 'create');
  }
  if (returns) {
    const { result, rows } = await runReturning(execution, upserts);
    for (const { record, xmax } of rows) announce(execution, upsertAction(xmax), { record });
    return result;
  }
  const result = await execution.run();
  for (const values of [valuesSet].flat()) announce(execution, 'created', { record: table.fromEntities([values]) });
  return result;
}

const OPERATIONS: Record<string, BulkOperation> = { update: 'update', 'soft-delete': 'delete', restore: 'restore' };

async function update(execution: Execution): Promise<unknown> {
  const { table, builder } = execution;
  const { queryType, valuesSet } = builder.expressionMap;
  const operation = OPERATIONS[queryType]!;
  if (!knowsRows(execution)) return runBulk(execution, operation);

  // Counters are written concurrently, so the old value behind an SQL expression would be a guess.
  const computes = Object.values(valuesSet ?? {}).some((value) => typeof value === 'function');
  const before = computes && !builder.expressionMap.whereEntities.length ? [] : await read(execution);
  const announceRow = (record: Row, previous: Row | undefined): void => {
    const known = operation === 'delete' ? 'deleted' : operation === 'restore' ? 'restored' : undefined;
    const action = known ?? actionOf({ record, previous }, table.isDeleted);
    announce(execution, action, { record, previous, soft: action === 'deleted' });
  };
  if (execution.returns) {
    const previousOf = indexByKey(table.key, before);
    const { result, rows } = await runReturning(execution);
    for (const { record } of rows) announceRow(record, previousOf(record));
    return result;
  }
  if (before.length !== 1) return runBulk(execution, operation);
  const result = await execution.run();
  if (result.affected !== 0)
    announceRow(table.fromEntities([valuesSet, result.generatedMaps[0]], before[0]), before[0]);
  return result;
}

async function remove(execution: Execution): Promise<unknown> {
  if (!knowsRows(execution)) return runBulk(execution, 'delete');
  if (execution.returns) {
    const { result, rows } = await runReturning(execution);
    for (const { record } of rows) announce(execution, 'deleted', { record });
    return result;
  }
  const before = await read(execution);
  const result = await execution.run();
  if (result.affected === before.length) for (const record of before) announce(execution, 'deleted', { record });
  else if (result.affected !== 0) execution.table.events.bulk('delete', execution.transaction());
  return result;
}

/** By the method of a query builder that makes each kind. `restore` shares its class with `softDelete`. */
export const WRITES = { insert, update, softDelete: update, delete: remove };
