/** Detects a `watch` that is too narrow, by occasionally rerunning a list that has ignored a change. */
import { RailError } from '../../../index.js';
import { now } from '../../../util/time.js';
import type { ChangeWatch, WatchIndex } from './watch-index.js';

/** Milliseconds between rounds of audits. */
const INTERVAL = 1000;

/** A list is audited only if it has not run for this many milliseconds. */
const MIN_AGE = 5000;

/** Each round audits this share of the open lists, and at least one. */
const SHARE = 1 / 60;

export interface AuditedList {
  readonly name: string;
  sync(): Promise<void>;
  report(cause: unknown): void;
}

async function audit(list: AuditedList, index: WatchIndex, watch: ChangeWatch): Promise<void> {
  const { hits } = watch;
  watch.checkedAt = now();
  if (!(await watch.owner.audit())) return;
  // The difference may come from a change that passes the filter, and that the source had not delivered yet.
  await list.sync();
  if (watch.hits !== hits || !index.watches.has(watch)) return;
  watch.hit();
  const tables = [...watch.filters.keys()].join(', ');
  const message = `List '${list.name}' changed although no change passed its 'watch', so its clients get such changes late. Widen its filters for: ${tables}`;
  list.report(new RailError('WRONG_WATCH', message));
}

/** Returns a function that stops the audits. */
export function startAudits(list: AuditedList, index: WatchIndex): () => void {
  const timer = setInterval(() => {
    const latest = now() - MIN_AGE;
    const due = [...index.watches].filter((watch) => watch.checkedAt <= latest && watch.hasIgnoredChanges);
    due.sort((a, b) => a.checkedAt - b.checkedAt);
    for (const watch of due.slice(0, Math.ceil(index.watches.size * SHARE))) {
      // An audit that fails has learned nothing. The list reports its own failures.
      audit(list, index, watch).catch(() => {});
    }
  }, INTERVAL);
  timer.unref?.();
  return () => clearInterval(timer);
}
