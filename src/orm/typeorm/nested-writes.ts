/**
 * Reports the writes that a builder makes in its common table expressions. TypeORM takes only the text of the nested
 * builder, so its `execute` is never called.
 */
import type { BulkOperation } from '../../records/types.js';
import type { Records } from '../bridge/record-bridge.js';
import { wrap } from '../bridge/wrap-method.js';
import type { CaptureStrategy, PendingWrite } from '../database/pending-write.js';
import type { TableOf, TypeormTable } from './table.js';
import { sourceOf, type TagTypeormWrite } from './transactions.js';

interface NestedWrite {
  table: TypeormTable;
  operation: BulkOperation;
}

const OPERATIONS: Record<string, BulkOperation> = {
  insert: 'create',
  update: 'update',
  delete: 'delete',
  'soft-delete': 'delete',
  restore: 'restore',
};

/** The builder's nested writes to watched tables. An expression that is given as a string is raw SQL, and is not seen. */
export function nestedWrites(builder: any, tableOf: TableOf): NestedWrite[] {
  return (builder.expressionMap.commonTableExpressions ?? []).flatMap(({ queryBuilder }: any) => {
    const { queryType, mainAlias, onUpdate, onConflict } = queryBuilder.expressionMap ?? {};
    const operation = onUpdate || onConflict ? 'upsert' : OPERATIONS[queryType];
    const table = operation && mainAlias?.hasMetadata && tableOf(mainAlias.metadata);
    return table ? [{ table, operation }] : [];
  });
}

export function withNestedWrites(strategy: CaptureStrategy, nested: NestedWrite[]): CaptureStrategy {
  if (!nested.length) return strategy;
  const report = ({ transaction }: PendingWrite) => {
    for (const { table, operation } of nested) table.events.bulk(operation, transaction);
  };
  return {
    ...strategy,
    async run(write) {
      await strategy.run(write).catch(async (error: unknown) => {
        if (await write.mayHaveWritten(error).catch(() => true)) report(write);
        throw error;
      });
      report(write);
    },
  };
}

const onlySend: CaptureStrategy = { wantsTransaction: false, run: async (write) => void (await write.send()) };

/** Covers a select, or a write to a table that is not watched. A watched write replaces the tag with its own. */
export function watchNestedWrites(records: Records, source: any, tag: TagTypeormWrite, tableOf: TableOf): void {
  const baseOfBuilders = Object.getPrototypeOf(Object.getPrototypeOf(source.createQueryBuilder()));
  wrap(records, baseOfBuilders, 'getQueryAndParameters', ({ self, proceed }) => {
    const built: any = proceed();
    const nested = sourceOf(self) === source ? nestedWrites(self, tableOf) : [];
    const table = nested[0]?.table;
    if (table) {
      const strategy = withNestedWrites(onlySend, nested);
      tag(built[1], { table, strategy, resultOf: () => ({}), reads: (send) => table.reads(send) });
    }
    return built;
  });
}
