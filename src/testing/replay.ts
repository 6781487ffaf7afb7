import type { Rail } from '../index.js';
import { emitAsyncWith, emitWith, requestWith } from '../internal/emit-with-context.js';
import { checkKeys, checkNumber, checkOption, MAX_DELAY } from '../util/option-checks.js';
import { Workload } from './activity.js';
import type { TapeEntry } from './types.js';

export interface ReplayOptions {
  /** Also feed the events that listeners, responders and `connect` emitted. Default `false`. */
  reactions?: boolean;
  /** The longest that replay waits for listeners, or for a reply, in milliseconds. Default 5000. */
  timeout?: number;
}

/** What came of one replayed event. */
export interface Replayed {
  event: string;
  /** What `emit`, `emitAsync` or `request` gave. */
  result?: unknown;
  /** What a request rejected with. */
  error?: unknown;
}

/**
 * Feeds a tape's events to a bus, each as it was sent, and resolves when the listeners have finished.
 * Only those that came from outside any listener are fed, since the bus's own listeners emit the rest again.
 */
export async function replay(
  rail: Rail<any>,
  tape: readonly TapeEntry[] | { readonly entries: readonly TapeEntry[] },
  options: ReplayOptions = {},
): Promise<Replayed[]> {
  checkOption(typeof rail?.observe === 'function', 'rail', 'a Rail');
  const entries: unknown = Array.isArray(tape) ? tape : tape?.entries;
  checkOption(
    Array.isArray(entries) && entries.every((entry) => typeof entry?.event === 'string'),
    'tape',
    'a tape or a list of its entries',
  );
  checkKeys(options, ['reactions', 'timeout']);
  const { reactions = false, timeout = 5000 } = options;
  checkOption(typeof reactions === 'boolean', 'reactions', 'a boolean');
  checkNumber(timeout, 'timeout', 0, MAX_DELAY);

  const workload = new Workload();
  const refusals: unknown[] = [];

  function feed({ event, data, kind = 'emit', context = {} }: TapeEntry): Replayed {
    if (kind === 'emit') return { event, result: emitWith(rail, event, data, context) };
    const replayed: Replayed = { event };
    const isRequest = kind === 'request';
    const sent = isRequest
      ? requestWith(rail, event, data, { context, timeout })
      : emitAsyncWith(rail, event, data, context);
    workload.watch(
      sent.then(
        (result) => (replayed.result = result),
        // A request may have failed on the tape too. An event on it was not refused, or it would not be there.
        (error) => (isRequest ? (replayed.error = error) : refusals.push(error)),
      ),
    );
    return replayed;
  }

  const chosen = (entries as TapeEntry[]).filter(
    ({ event, module }) => !event.startsWith('rail.') && (reactions || module === undefined),
  );
  const outcomes: Replayed[] = [];
  const unobserve = rail.observe(({ type }) => (type === 'call' ? (outcome) => workload.watch(outcome) : undefined));
  try {
    for (const entry of chosen) {
      // Waits only where the recorded program did: a listener may need the next event in order to finish.
      if (workload.busy && !entry.busy) await workload.idle(timeout);
      if (refusals.length) break;
      outcomes.push(feed(entry));
    }
    await workload.idle(timeout);
  } finally {
    unobserve();
  }
  if (refusals.length) throw refusals[0];
  return outcomes;
}
