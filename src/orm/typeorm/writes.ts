/**
 * Watches a query builder's `execute`, through which every write of an entity passes. Subscribers would not do: they
 * are told of an insert that was skipped or became an update, and of an update that matched no row.
 */
import type { Records } from '../bridge/record-bridge.js';
import { hasXmaxQuery, insertsBlindly } from '../database/catalog.js';
import type { Dialect } from '../database/dialects.js';
import {
  deletedRows,
  insertedRows,
  returnedRows,
  unknownRows,
  updatedRows,
  type WriteResult,
} from '../database/row-capture.js';
import type { BulkOperation, Row } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import type { TypeormTable } from './table.js';
import { sourceOf, withMembers, type TagTypeormWrite, type TypeormWrite } from './transactions.js';

export type TableOf = (metadata: any) => TypeormTable | undefined;

interface Execution {
  table: TypeormTable;
  /** A stand-in for the caller's builder, which may be altered. */
  builder: any;
  /** Whether a write can return the rows as the database stored them. */
  hasReturning: boolean;
  /** Executes the builder. By default, all that its statement gives is a count. */
  run(plan: TypeormWrite['plan'], outcomeOf?: TypeormWrite['outcomeOf']): Promise<any>;
}

/** MariaDB gives rows in place of a count to a statement with RETURNING. */
const counted = ({ affected, raw }: any): WriteResult => ({
  count: affected ?? (Array.isArray(raw) ? raw.length : undefined),
});

/** Returns the rows under aliases of their own and takes those out again, so the caller's result is as it would be. */
async function runReturning({ table, builder, run }: Execution, plan: TypeormWrite['plan'], withXmax = false) {
  const { createReturningExpression, railDepth: depth = 0 } = builder;
  // Another module on the same data source adds aliases too, through a stand-in that inherits from this one.
  builder.railDepth = depth + 1;
  const aliasOf = (_column: unknown, index: number): string => `rail.${depth}.${index}`;
  const xmaxAlias = `rail.${depth}.xmax`;
  const added = table.columns.map((column, index) => [table.expressionOf(column), aliasOf(column, index)]);
  added.push([withXmax ? 'xmax' : '0', xmaxAlias]);
  let own = '';
  builder.createReturningExpression = (type: string) => {
    own = createReturningExpression.call(builder, type);
    return [own, ...added.map(([source, alias]) => `${source} AS "${alias}"`)].filter(Boolean).join(', ');
  };
  const result = await run(plan, ({ records }) => {
    const rows = (records as Row[]).map((raw) => {
      const row = { record: table.fromRaw(raw, aliasOf), xmax: raw[xmaxAlias] };
      for (const [, alias] of added) delete raw[alias!];
      return row;
    });
    return { count: rows.length, rows };
  });
  if (!own) result.raw = [];
  return result;
}

/** Whether a `where`, as a builder stores it, holds a property to values that it lists. SQL text might mean anything. */
function restrictsTo(where: any, path: string): boolean {
  if (where.operator === 'brackets') return restrictsTo(where.condition, path);
  if (!Array.isArray(where)) return ['equal', 'in'].includes(where.operator) && where.parameters[0] === path;
  const alternatives = [false];
  for (const [index, { type, condition }] of where.entries()) {
    if (typeof condition === 'string') return false;
    if (type === 'or' && index) alternatives.push(false);
    if (restrictsTo(condition, path)) alternatives[alternatives.length - 1] = true;
  }
  return alternatives.every(Boolean);
}

/** A statement by key, as `save` and `remove` make them, or one that returns its rows. Another may match millions. */
function knowsRows({ table, builder: { expressionMap: map }, hasReturning }: Execution): boolean {
  // Reading first would run a common table expression twice, and it may write.
  if (map.commonTableExpressions?.length || map.limit) return false;
  const byKey = table.metadata.primaryColumns.every((column: any) => restrictsTo(map.wheres, column.propertyPath));
  return map.whereEntities.length > 0 || byKey || (hasReturning && map.returning?.length > 0);
}

const select = (builder: any, sql: string): Promise<Row[]> => (builder.queryRunner ?? sourceOf(builder)).query(sql);

/** Whether an insert that asks for no rows would fail if it did. */
async function isBlind({ table, builder }: Execution): Promise<boolean> {
  const { returning, updateEntity } = builder.expressionMap;
  if (returning?.length || (updateEntity && table.metadata.getInsertionReturningColumns().length)) return false;
  return insertsBlindly(sourceOf(builder) as object, table.name, (sql) => select(builder, sql));
}

async function hasXmax({ table, builder, hasReturning }: Execution): Promise<boolean> {
  if (!hasReturning || builder.expressionMap.onUpdate.upsertType === 'merge-into') return false;
  return (await select(builder, hasXmaxQuery(table.name))).length > 0;
}

async function insert(execution: Execution): Promise<unknown> {
  const { table, builder, hasReturning, run } = execution;
  const map = builder.expressionMap;
  const { onUpdate, onIgnore, onConflict, insertFromSelect, returning } = map;
  const operation = onUpdate || onConflict ? 'upsert' : 'create';
  const unknown = insertFromSelect ? !(hasReturning && returning?.length) : onIgnore && !hasReturning;
  // TypeORM adds a node's other ancestors to a closure table in raw SQL.
  if (unknown || table.metadata.isClosureJunction) return run(unknownRows(operation));
  if (operation === 'upsert' && !(onUpdate && (await hasXmax(execution)))) return run(unknownRows(operation));
  if (hasReturning && (await isBlind(execution))) return run(unknownRows(operation));
  if (hasReturning) return runReturning(execution, returnedRows(operation), operation === 'upsert');

  let returned: Row[] = [];
  const sent = builder.getInsertedColumns();
  const keyOf = (values: unknown, index: number) =>
    table.keyIn(sent, values, map.locallyGenerated[index], returned[index]);
  return run(
    insertedRows(() => [map.valuesSet].flat().map(keyOf)),
    (result) => ((returned = result.records ?? []), counted(result)),
  );
}

const OPERATIONS: Record<string, BulkOperation> = { update: 'update', 'soft-delete': 'delete', restore: 'restore' };

function update(execution: Execution): Promise<unknown> {
  const { table, builder, hasReturning, run } = execution;
  const { queryType, valuesSet = {}, whereEntities } = builder.expressionMap;
  const operation = OPERATIONS[queryType]!;
  if (!knowsRows(execution)) return run(unknownRows(operation));

  const isIncrement = !whereEntities.length && Object.values(valuesSet).some((value) => typeof value === 'function');
  if (!hasReturning) return run(updatedRows(operation));
  // Not read first, to hold a busy counter's row no longer than need be.
  const marked = [...table.metadata.primaryColumns, table.metadata.deleteDateColumn];
  const isPlain = isIncrement && marked.every((column) => column?.getEntityValue(valuesSet) === undefined);
  return runReturning(execution, isPlain ? returnedRows('update') : updatedRows(operation));
}

function remove(execution: Execution): Promise<unknown> {
  if (!knowsRows(execution)) return execution.run(unknownRows('delete'));
  return execution.hasReturning ? runReturning(execution, returnedRows('delete')) : execution.run(deletedRows());
}

/** By the method of a query builder that makes each kind. `restore` shares its class with `softDelete`. */
const WRITES = { insert, update, softDelete: update, delete: remove };

export function watchWrites(
  records: Records,
  source: any,
  dialect: Dialect,
  tag: TagTypeormWrite,
  tableOf: TableOf,
): void {
  for (const [kind, write] of Object.entries(WRITES)) {
    const prototype = Object.getPrototypeOf(source.createQueryBuilder()[kind]());
    wrap(records, prototype, 'execute', ({ self, proceed, method }) => {
      const alias = self.expressionMap.mainAlias;
      const table = sourceOf(self) === source && alias?.hasMetadata && tableOf(alias.metadata);
      if (!table) return proceed();
      const builder = Object.create(self);
      const run: Execution['run'] = (plan, outcomeOf = counted) => {
        builder.getQueryAndParameters = function () {
          const built = self.getQueryAndParameters.call(this);
          tag(built[1], { table, plan, outcomeOf, reads: (send) => table.reads(send, self) });
          return built;
        };
        return method.call(builder);
      };
      return write({ table, builder, hasReturning: dialect.hasReturning, run });
    });
  }
}

/** `clear` goes past the builders, to the query runners, whose `prototype` this is. */
export function watchClearing(
  records: Records,
  source: any,
  prototype: object,
  tag: TagTypeormWrite,
  tableOf: TableOf,
): void {
  wrap(records, prototype, 'clearTable', ({ self, proceed, method }, ...args) => {
    const inTable =
      sourceOf(self) === source ? source.entityMetadatas.filter(({ tablePath }: any) => tablePath === args[0]) : [];
    const [table, ...others]: TypeormTable[] = inTable.map(tableOf).filter(Boolean);
    if (!table) return proceed(...args);
    const truncate = unknownRows('truncate');
    const plan: TypeormWrite['plan'] = {
      ...truncate,
      async run(statement) {
        await truncate.run(statement);
        for (const { events } of others) events.bulk('truncate', statement.transaction);
      },
    };
    function query(sql: string, parameters: unknown[] = []): Promise<unknown> {
      tag(parameters, { table: table!, plan, outcomeOf: () => ({}), reads: (send) => table!.reads(send, undefined) });
      return self.query(sql, parameters);
    }
    return method.apply(withMembers(self, { query }), args);
  });
}
