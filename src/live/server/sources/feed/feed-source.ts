/** The PostgreSQL feed as a source. A load's snapshot says exactly which of the feed's changes it includes. */
import { RailError } from '../../../../index.js';
import type { ChangeStream, RowVersion } from '../../../../internal/change-stream.js';
import { invalidList, type WhereDefinition } from '../../definition.js';
import type { EncodedRow } from '../../views/sorted-rows.js';
import type { ChangeSource, ListObserver, ListSource } from '../source.js';
import { FeedPlan } from './query-plan.js';
import { describeTable } from './table-catalog.js';
import { TableColumns, tokensOf } from './table-columns.js';

function routeToViews(observer: ListObserver, plan: FeedPlan, version: RowVersion, weight: number, xid: number): void {
  if (plan.isDeleted(version)) return;
  let row: EncodedRow | undefined;
  observer.match(
    (column) => plan.columns.tokenAt(version, column),
    (view) => view.add((row ??= plan.encode(version)), weight, xid),
  );
}

export function feedListSource(stream: ChangeStream, definition: WhereDefinition): ListSource {
  const { name, model, load } = definition;
  if (load) throw invalidList(name, "takes no 'load', because Rail reads the feed's rows itself");
  if (!stream.models.includes(model)) {
    const known = stream.models.join(', ');
    throw new RailError('UNKNOWN_MODEL', `List '${name}' names '${model}', which is none of: ${known}`);
  }
  let plan: FeedPlan | undefined;
  let plans = 0;

  return {
    isIncremental: true,
    follow: (observer) =>
      stream.follow({
        change(changed, xid, before, after) {
          if (changed !== model || !plan) return;
          try {
            if ((before || after) && (!before || plan.fits(before)) && (!after || plan.fits(after))) {
              if (before) routeToViews(observer, plan, before, -1, Number(xid));
              if (after) routeToViews(observer, plan, after, 1, Number(xid));
              return;
            }
          } catch {
            // A value has the type that its column had before a migration. The load reports it if the problem lasts.
          }
          observer.reload();
        },
        settle: () => observer.settle(),
        stall: () => observer.stall(),
        reset(models) {
          if (!models.includes(model)) return;
          plan = undefined;
          plans++;
          observer.reset();
        },
      }),

    async plan() {
      const planNumber = ++plans;
      const watched = stream.table(model);
      const created = new FeedPlan(stream, definition, watched, await describeTable(stream, watched.source));
      if (planNumber === plans) plan = created;
      return created;
    },
  };
}

export function feedChangeSource(stream: ChangeStream, list: string): ChangeSource {
  if (stream.consumer !== undefined) {
    const problem = `would miss changes, because its feed shares them as '${stream.consumer}'. Use a feed with no consumer`;
    throw invalidList(list, problem);
  }
  /** The tables that a `watch` has filtered since their last reset. */
  const tables = new Map<string, { loading: Promise<TableColumns>; columns?: TableColumns }>();

  function columnsOf(model: string): Promise<TableColumns> {
    if (!tables.has(model)) {
      const { source, columns: visible } = stream.table(model);
      const loading = describeTable(stream, source).then(({ columns }) => new TableColumns(columns, visible));
      const table: { loading: Promise<TableColumns>; columns?: TableColumns } = { loading };
      tables.set(model, table);
      loading.then(
        (columns) => (table.columns = columns),
        () => tables.get(model) === table && tables.delete(model),
      );
    }
    return tables.get(model)!.loading;
  }

  return {
    maxReads: stream.maxReads,
    has: (model) => stream.models.includes(model),
    follow(observer) {
      // The cached columns may be out of date, because no resets arrived while there was no subscriber.
      tables.clear();
      return stream.follow({
        change(model, _xid, before, after) {
          const columns = tables.get(model)?.columns;
          if (!columns || !(before || after)) return observer.change(model, undefined);
          if (before) observer.change(model, (column) => columns.tokenAt(before, column));
          if (after) observer.change(model, (column) => columns.tokenAt(after, column));
        },
        settle() {},
        stall() {},
        reset(models) {
          for (const model of models) {
            tables.delete(model);
            observer.reset(model);
          }
        },
      });
    },
    tokensOf: async (model, conditions, subject) => tokensOf((await columnsOf(model)).parse(conditions, subject)),
    sync: () => stream.sync(),
  };
}
