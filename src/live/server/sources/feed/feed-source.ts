/** The PostgreSQL feed as a source: loads are joined to its changes by their snapshots. */
import { RailError } from '../../../../index.js';
import type { ChangeStream, RowVersion } from '../../../../internal/change-stream.js';
import { describeTable } from './table-catalog.js';
import { invalidList, type ListDefinition } from '../../definition.js';
import type { EncodedRow } from '../../views/sorted-rows.js';
import { FeedPlan } from './query-plan.js';
import type { ListObserver, ListSource } from '../source.js';

export function feedSource(stream: ChangeStream, definition: ListDefinition): ListSource {
  const { name, model, load } = definition;
  if (load) throw invalidList(name, "takes no 'load': Rail reads the feed's rows itself");
  if (stream.sharing !== undefined) {
    throw invalidList(
      name,
      `would miss changes: its feed shares them as '${stream.sharing}'. Use a feed with no consumer`,
    );
  }
  if (!stream.models.includes(model)) {
    throw new RailError(
      'UNKNOWN_MODEL',
      `List '${name}' names '${model}', which is none of: ${stream.models.join(', ')}`,
    );
  }
  let plan: FeedPlan | undefined;
  let plans = 0;

  function offer(observer: ListObserver, current: FeedPlan, version: RowVersion, weight: number, xid: number): void {
    if (current.isDeleted(version)) return;
    let entry: EncodedRow | undefined;
    observer.match(
      (column) => current.tokenAt(version, column),
      (view) => view.add((entry ??= current.entry(version)), weight, xid),
    );
  }

  return {
    follow: (observer) =>
      stream.follow({
        change(changed, xid, before, after) {
          if (changed !== model || !plan) return;
          try {
            if ((before || after) && (!before || plan.fits(before)) && (!after || plan.fits(after))) {
              if (before) offer(observer, plan, before, -1, Number(xid));
              if (after) offer(observer, plan, after, 1, Number(xid));
              return;
            }
          } catch {
            // A value of a type that its column once had, or one with no encoding. The load reports it if it lasts.
          }
          observer.reload(true);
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
      const own = ++plans;
      const watched = stream.table(model);
      const made = new FeedPlan(stream, definition, watched, await describeTable(stream, watched.source));
      if (own === plans) plan = made;
      return made;
    },

    sync: () => stream.sync(),
  };
}
