/** The limits of a `liveLists` module, with their defaults. */
import { heapShare } from '../../net/server/budget.js';
import { numbersOf } from '../../util/option-checks.js';
import type { LiveLimits } from './types.js';

export type ListLimits = Required<LiveLimits>;

/** A list that is more than this many milliseconds behind the database says `'stale'`. */
export const STALE_AFTER = 1000;

export function limitsOf(given: Partial<LiveLimits> | undefined): ListLimits {
  const defaults: ListLimits = {
    rows: 10_000,
    listBytes: 2 ** 24,
    totalBytes: heapShare(4, 2 ** 29),
    userBytes: 1,
    lists: 100,
    loads: 4,
    whereCalls: 1000,
    loadTime: 30_000,
    idleLists: 10_000,
    idleTime: 30_000,
  };
  const limits = numbersOf<ListLimits>(defaults, given, 'limits');
  const { totalBytes, listBytes } = limits;
  const share = Math.max(totalBytes / 4, Math.min((2 * totalBytes) / 3, 2 * listBytes));
  return { ...limits, userBytes: given?.userBytes ?? Math.ceil(share) };
}
