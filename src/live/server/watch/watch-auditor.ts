/**
 * Detects a `watch` that is too narrow, or a read that Rail did not see, by occasionally rerunning a list that has
 * ignored a change.
 */
import { RailError } from '../../../index.js';
import { now } from '../../../util/time.js';
import type { ChangeWatch, WatchIndex } from './watch-index.js';

/** Milliseconds between rounds of audits. */
const INTERVAL = 1000;

/** A list is audited only if it has not run for this many milliseconds. */
const MIN_AGE = 5000;

/**
 * The same, for a query after changes only to tables that it is not known to read. It may have read one through another
 * client, or in a subtransaction that rolled back and so released its locks. That is rare, and such changes are common.
 */
const MIN_AGE_UNRELATED = 30_000;

/** Each round audits this share of the open lists, and at least one. */
const SHARE = 1 / 60;

export interface AuditedList {
  readonly name: string;
  readonly definition: object;
  sync(): Promise<void>;
  report(cause: unknown): void;
}

function isDue(list: AuditedList, watch: ChangeWatch): boolean {
  const age = now() - watch.checkedAt;
  if (age >= MIN_AGE && watch.hasIgnoredChanges) return true;
  return age >= MIN_AGE_UNRELATED && 'query' in list.definition && watch.hasUnrelatedChanges;
}

function wrongWatch(list: string, { filters }: ChangeWatch): RailError {
  const tables = [...filters.keys()].join(', ');
  const message = `List '${list}' changed although no change passed its 'watch', so its clients get such changes late. Widen its filters for: ${tables}`;
  return new RailError('WRONG_WATCH', message);
}

function unseenRead(list: string): RailError {
  const message = `List '${list}' changed although no table that Rail saw it read did, so its clients get such changes late. If it reads a table without 'connection', or in a savepoint or EXCEPTION block that rolls back, name that table in 'watch'. If it depends on the clock, set 'refresh'`;
  return new RailError('WRONG_WATCH', message);
}

async function audit(list: AuditedList, index: WatchIndex, watch: ChangeWatch): Promise<void> {
  const { hits, hasIgnoredChanges } = watch;
  watch.checkedAt = now();
  if (!(await watch.owner.audit())) return;
  // The difference may come from a change that passes the filter, and that the source had not delivered yet.
  await list.sync();
  if (watch.hits !== hits || !index.watches.has(watch)) return;
  watch.hit();
  list.report(hasIgnoredChanges ? wrongWatch(list.name, watch) : unseenRead(list.name));
}

/** Returns a function that stops the audits. */
export function startAudits(list: AuditedList, index: WatchIndex): () => void {
  const timer = setInterval(() => {
    const due = [...index.watches].filter((watch) => isDue(list, watch));
    due.sort((a, b) => a.checkedAt - b.checkedAt);
    for (const watch of due.slice(0, Math.ceil(index.watches.size * SHARE))) {
      // An audit that fails has learned nothing. The list reports its own failures.
      audit(list, index, watch).catch(() => {});
    }
  }, INTERVAL);
  timer.unref?.();
  return () => clearInterval(timer);
}
