/** The PostgreSQL feed as a source: loads are joined to its changes by their snapshots. */
import { RailError } from '../../../../index.js';
import type { ChangeStream, RowVersion } from '../../../../internal/change-stream.js';
import { describeTable } from './table-catalog.js';
import { unfit, type Definition } from '../../definition.js';
import type { Entry } from '../../views/sorted-rows.js';
import { FeedPlan } from './query-plan.js';
import type { Audience, Source } from '../source.js';

export function feedSource(tap: ChangeStream, definition: Definition): Source {
  const { name, model, load } = definition;
  if (load) throw unfit(name, "takes no 'load': Rail reads the feed's rows itself");
  if (tap.sharing !== undefined) {
    throw unfit(name, `would miss changes: its feed shares them as '${tap.sharing}'. Use a feed with no consumer`);
  }
  if (!tap.models.includes(model)) {
    throw new RailError('UNKNOWN_MODEL', `List '${name}' names '${model}', which is none of: ${tap.models.join(', ')}`);
  }
  let plan: FeedPlan | undefined;
  let plans = 0;

  function offer(audience: Audience, current: FeedPlan, version: RowVersion, weight: number, xid: number): void {
    if (current.isDeleted(version)) return;
    let entry: Entry | undefined;
    audience.match(
      (column) => current.tokenAt(version, column),
      (view) => view.add((entry ??= current.entry(version)), weight, xid),
    );
  }

  return {
    follow: (audience) =>
      tap.follow({
        change(changed, xid, before, after) {
          if (changed !== model || !plan) return;
          try {
            if ((before || after) && (!before || plan.fits(before)) && (!after || plan.fits(after))) {
              if (before) offer(audience, plan, before, -1, Number(xid));
              if (after) offer(audience, plan, after, 1, Number(xid));
              return;
            }
          } catch {
            // A value of a type that its column once had, or one with no encoding. The load reports it if it lasts.
          }
          audience.reload(true);
        },
        settle: () => audience.settle(),
        stall: () => audience.stall(),
        reset(models) {
          if (!models.includes(model)) return;
          plan = undefined;
          plans++;
          audience.reset();
        },
      }),

    async plan() {
      const own = ++plans;
      const tapped = tap.table(model);
      const made = new FeedPlan(tap, definition, tapped, await describeTable(tap, tapped.source));
      if (own === plans) plan = made;
      return made;
    },

    sync: () => tap.sync(),
  };
}
