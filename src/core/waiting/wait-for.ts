/** `waitFor` and `request`: promises that a timeout, a signal, a detach or `close()` can end. */
import type { Bus } from '../state.js';
import { checkName, checkOptions } from '../validation.js';
import type { Asking } from '../dispatch/deliver.js';
import { RailError } from '../errors.js';
import { compile } from '../routing/patterns.js';
import { recall } from '../history/history-query.js';
import { ON_UNSUBSCRIBE } from '../../internal/symbols.js';
import { send } from '../dispatch/send.js';
import { retire, subscribe, type Disposable } from '../routing/subscriptions.js';
import { createMeta, KINDS, REQUEST, type Subscription, type Table } from '../routing/route-table.js';
import type { Meta, RequestOptions, WaitOptions } from '../types.js';

interface Wait {
  resolve(value: unknown): void;
  reject(cause: unknown): void;
}

/** Subscribes `callback` for as long as the wait is open. Returns nothing if its signal had aborted. */
function open(
  bus: Bus,
  table: Table,
  pattern: string,
  subject: string,
  { timeout = 5000, module, signal }: RequestOptions,
  promise: Wait,
  callback: Disposable,
): Wait | undefined {
  let subscription: Subscription | undefined = undefined; // Unset while an aborted signal disposes of it.
  let timer: ReturnType<typeof setTimeout> | undefined;
  const settling = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
    clearTimeout(timer);
    if (subscription) retire(bus, subscription);
    settle(outcome);
  };
  const reject = settling(promise.reject);
  const fail = (code: string, what: string): void =>
    reject(new RailError(code, `${what} waiting for ${subject}`, { cause: signal?.reason }));

  callback[ON_UNSUBSCRIBE] = (closing) => (closing ? fail('CLOSED', 'Closed') : fail('ABORTED', 'Aborted'));
  subscription = subscribe(bus, table, pattern, callback, { module, signal });
  if (!subscription.table) return;
  if (timeout < Infinity) timer = setTimeout(fail, timeout, 'TIMEOUT', 'Timeout');
  return { resolve: settling(promise.resolve), reject };
}

export const request = (bus: Bus, event: string, data: unknown, options: RequestOptions): Promise<unknown> =>
  new Promise((resolve, reject) => {
    checkName(event);
    const { context } = checkOptions(options);
    const asking: Asking = { gaveUp: false, abandon: undefined };
    const giveUp = (cause: unknown): void => {
      asking.gaveUp = true;
      reject(cause);
      asking.abandon?.();
    };
    const wait = open(bus, bus.requests, '', `a reply to '${event}'`, options, { resolve, reject: giveUp }, () => {});
    try {
      if (wait) (send(bus, REQUEST, event, data, context, asking) as Promise<unknown>).then(wait.resolve, wait.reject);
    } catch (cause) {
      wait!.reject(cause);
    }
  });

export const waitFor = (bus: Bus, pattern: string, given: number | WaitOptions): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const options = checkOptions(typeof given === 'object' ? given : { timeout: given });
    const match = compile(pattern);
    const accepts = (data: unknown, meta: Meta): unknown => {
      try {
        return !options.filter || options.filter(data, meta);
      } catch (cause) {
        wait!.reject(cause);
      }
    };
    /** The reactions to the latest emit made at `depth`, that emit first if a listener made it. */
    const since = (depth: number) => {
      const reactions = bus.history.reactions ?? [];
      let start = reactions.length;
      while (start && reactions[--start]!.depth > depth);
      return reactions.slice(start);
    };

    const wait = open(bus, bus.listeners, pattern, `event '${pattern}'`, options, { resolve, reject }, (data, meta) => {
      if (!accepts(data, meta)) return;
      const [current] = since(bus.depth);
      if (current?.depth === bus.depth) current.taken = true;
      wait!.resolve(data);
    });
    if (!wait || options.past === false) return;

    for (const reaction of since(bus.depth + 1)) {
      const { event } = reaction;
      const params = reaction.depth > bus.depth + 1 && !reaction.taken && match(event);
      if (!params) continue;
      const data = recall(bus, reaction);
      if (!accepts(data, createMeta(KINDS[reaction.kind], event, params, reaction.context))) continue;
      reaction.taken = true;
      // A microtask later, so that a match emitted in the rest of this run comes first.
      return void Promise.resolve(undefined).then(() => wait.resolve(data));
    }
  });
