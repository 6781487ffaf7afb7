import type { Rail } from '../index.js';
import { emitAsyncWith, emitWith, requestWith } from '../internal/emit-with-context.js';
import { checkKeys, checkNumber, checkOption, MAX_DELAY } from '../util/option-checks.js';
import { PendingPromises } from './activity.js';
import type { TapeEntry } from './types.js';

export interface ReplayOptions {
  /** Also replays the events that listeners, responders and `connect` emitted. Default `false`. */
  reactions?: boolean;
  /** The longest that replay waits for listeners, or for a reply, in milliseconds. Default 5000. */
  timeout?: number;
}

/** The outcome of one replayed event. */
export interface Replayed {
  event: string;
  /** The result of `emit`, `emitAsync` or `request`. */
  result?: unknown;
  /** What a request rejected with. */
  error?: unknown;
}

/**
 * Sends a tape's events to a bus, each with its original method, and resolves when the listeners have finished. Events
 * that listeners emitted are skipped by default, because the bus's own listeners emit them again.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { record, replay } from 'rail-bus/testing';
 *
 * const original = new Rail();
 * const tape = record(original);
 * original.emit('order.placed', { id: 7 });
 * await replay(new Rail(), tape);
 * ```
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

  const pending = new PendingPromises();
  const refusals: unknown[] = [];

  function send({ event, data, kind = 'emit', context = {} }: TapeEntry): Replayed {
    if (kind === 'emit') return { event, result: emitWith(rail, event, data, context) };
    const replayed: Replayed = { event };
    const isRequest = kind === 'request';
    const sent = isRequest
      ? requestWith(rail, event, data, { context, timeout })
      : emitAsyncWith(rail, event, data, context);
    pending.watch(
      sent.then(
        (result) => (replayed.result = result),
        // The recorded request may have failed too. A recorded event passed the middleware, so a refusal now is an
        // error.
        (error) => (isRequest ? (replayed.error = error) : refusals.push(error)),
      ),
    );
    return replayed;
  }

  const chosen = (entries as TapeEntry[]).filter(
    ({ event, module }) => !event.startsWith('rail.') && (reactions || module === undefined),
  );
  const outcomes: Replayed[] = [];
  const unobserve = rail.observe(({ type }) => (type === 'call' ? (outcome) => pending.watch(outcome) : undefined));
  try {
    for (const entry of chosen) {
      // This waits only where the recorded program was idle, because a listener may need the next event in order to
      // finish.
      if (pending.busy && !entry.busy) await pending.idle(timeout);
      if (refusals.length) break;
      outcomes.push(send(entry));
    }
    await pending.idle(timeout);
  } finally {
    unobserve();
  }
  if (refusals.length) throw refusals[0];
  return outcomes;
}
