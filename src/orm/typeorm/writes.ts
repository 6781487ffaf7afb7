/**
 * Watches a query builder's `execute`, through which every write of an entity passes. Subscribers would not be enough:
 * they are also called for an insert that was skipped or became an update, and for an update that matched no row.
 */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import type { CaptureStrategy, WriteResult } from '../database/pending-write.js';
import { deletedRows, insertedRows, returnedRows, unknownRows, updatedRows } from '../database/row-capture.js';
import type { BulkOperation, Row } from '../../records/types.js';
import { wrap } from '../bridge/wrap-method.js';
import { listedKeys } from './listed-keys.js';
import { nestedWrites, withNestedWrites } from './nested-writes.js';
import type { TableOf, TypeormTable } from './table.js';
import { sourceOf, withMembers, type TagTypeormWrite, type TypeormWrite } from './transactions.js';

interface Execution {
  table: TypeormTable;
  /** The caller's builder. */
  builder: any;
  hasReturning: boolean;
  /** The keys that the builder's conditions list, if they do. */
  keys: Row[] | undefined;
  /** Executes the builder, so that its statement uses `strategy`. */
  run(strategy: CaptureStrategy, resultOf?: TypeormWrite['resultOf']): Promise<any>;
}

/** For a statement with RETURNING, MariaDB returns rows in place of a count. */
const countOf = ({ affected, raw }: any): WriteResult => ({
  count: affected ?? (Array.isArray(raw) ? raw.length : undefined),
});

/** Whether the rows are worth finding: the statement lists their keys, or returns them. Any other may match millions. */
function knowsRows({ builder: { expressionMap: map }, keys, hasReturning }: Execution): boolean {
  // A read before the write would run a common table expression twice, and that expression may itself write.
  if (map.commonTableExpressions?.length || map.limit) return false;
  return map.whereEntities.length > 0 || !!keys || (hasReturning && map.returning?.length > 0);
}

function insert(execution: Execution): Promise<unknown> {
  const { table, builder, hasReturning, run } = execution;
  const map = builder.expressionMap;
  const { onUpdate, onIgnore, onConflict, insertFromSelect, returning } = map;
  const operation = onUpdate || onConflict ? 'upsert' : 'create';
  const unknown = insertFromSelect ? !(hasReturning && returning?.length) : onIgnore && !hasReturning;
  // TypeORM adds a node's other ancestors to a closure table in raw SQL.
  if (unknown || table.metadata.isClosureJunction) return run(unknownRows(operation));
  if (operation === 'upsert' && !(onUpdate && hasReturning)) return run(unknownRows(operation));
  if (hasReturning) return run(returnedRows(operation));

  let returned: Row[] = [];
  const sent = builder.getInsertedColumns();
  const keyOf = (values: unknown, index: number) =>
    table.keyIn(sent, values, map.locallyGenerated[index], returned[index]);
  return run(
    insertedRows(() => [map.valuesSet].flat().map(keyOf)),
    (result) => ((returned = result.records ?? []), countOf(result)),
  );
}

const OPERATIONS: Record<string, BulkOperation> = { update: 'update', 'soft-delete': 'delete', restore: 'restore' };

function update(execution: Execution): Promise<unknown> {
  const { table, builder, hasReturning, run } = execution;
  const { queryType, valuesSet = {}, whereEntities } = builder.expressionMap;
  const operation = OPERATIONS[queryType]!;
  if (!knowsRows(execution)) return run(unknownRows(operation));

  const isIncrement = !whereEntities.length && Object.values(valuesSet).some((value) => typeof value === 'function');
  const sets = (column: any): boolean => column?.getEntityValue(valuesSet) !== undefined;
  const setsKey = table.metadata.primaryColumns.some(sets);
  // An increment has no `previous`, so that a busy counter's row stays locked no longer than necessary.
  const isCounter = hasReturning && isIncrement && !setsKey && !sets(table.metadata.deleteDateColumn);
  return run(isCounter ? returnedRows('update') : updatedRows(operation, setsKey));
}

const remove = (execution: Execution): Promise<unknown> =>
  execution.run(knowsRows(execution) ? deletedRows() : unknownRows('delete'));

/** The handlers, by the query builder's method that starts each kind of write. `restore` shares its class with `softDelete`. */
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
      const keys = kind === 'insert' ? undefined : listedKeys(self, table);
      const run: Execution['run'] = (strategy, resultOf = countOf) => {
        // The caller may reuse its builder, so the override goes on an object that inherits from it.
        const builder = Object.create(self);
        builder.getQueryAndParameters = function () {
          const built = self.getQueryAndParameters.call(this);
          const whole = withNestedWrites(strategy, nestedWrites(self, tableOf));
          tag(built[1], { table, strategy: whole, resultOf, reads: (send) => table.reads(send, self, keys) });
          return built;
        };
        return method.call(builder);
      };
      return write({ table, builder: self, hasReturning: dialect.hasReturning, keys, run });
    });
  }
}

/** `clear` bypasses the builders and calls the query runner. `prototype` is that of the query runners. */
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
    const strategy: CaptureStrategy = {
      ...truncate,
      async run(statement) {
        await truncate.run(statement);
        for (const { events } of others) events.bulk('truncate', statement.transaction);
      },
    };
    function query(sql: string, parameters: unknown[] = []): Promise<unknown> {
      tag(parameters, { table: table!, strategy, resultOf: () => ({}), reads: (send) => table!.reads(send) });
      return self.query(sql, parameters);
    }
    return method.apply(withMembers(self, { query }), args);
  });
}
