/** `waitFor` and `request`: promises that a timeout, a signal, a detach or `close()` can end. */
import type { BusState } from '../state.js';
import { checkName, checkOptions } from '../validation.js';
import type { PendingRequest } from '../dispatch/deliver.js';
import { RailError } from '../errors.js';
import { compile } from '../routing/patterns.js';
import { copyFromHistory } from '../history/history-query.js';
import type { WatchedRequestOptions } from '../../internal/core-hooks.js';
import { ON_DISPATCH, ON_UNSUBSCRIBE } from '../../internal/symbols.js';
import { send } from '../dispatch/send.js';
import { release, subscribe, type SubscriptionCallback } from '../routing/subscriptions.js';
import { createMeta, KINDS, REQUEST, type BusSubscription, type RouteTable } from '../routing/route-table.js';
import type { Meta, RequestOptions, WaitOptions } from '../types.js';

interface Settlers {
  resolve(value: unknown): void;
  reject(cause: unknown): void;
}

/** Subscribes `callback` until the promise settles. Returns `undefined` if the signal was already aborted. */
function open(
  bus: BusState,
  table: RouteTable,
  pattern: string,
  subject: string,
  { timeout = 5000, module, signal }: RequestOptions,
  promise: Settlers,
  callback: SubscriptionCallback,
): Settlers | undefined {
  let subscription: BusSubscription | undefined = undefined; // An aborted signal rejects before this is set.
  let timer: ReturnType<typeof setTimeout> | undefined;
  const settling = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
    clearTimeout(timer);
    if (subscription) release(bus, subscription);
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

export const request = (bus: BusState, event: string, data: unknown, options: RequestOptions): Promise<unknown> =>
  new Promise((resolve, reject) => {
    checkName(event);
    const { context } = checkOptions(options);
    const pendingRequest: PendingRequest = { isAbandoned: false, abandon: undefined };
    const abandon = (): void => {
      pendingRequest.isAbandoned = true;
      pendingRequest.abandon?.();
    };
    const giveUp = (cause: unknown): void => {
      reject(cause);
      abandon();
    };
    const wait = open(bus, bus.requests, '', `a reply to '${event}'`, options, { resolve, reject: giveUp }, () => {});
    if (!wait) return;
    try {
      const outcome = send(bus, REQUEST, event, data, context, pendingRequest) as Promise<unknown>;
      outcome.then(wait.resolve, wait.reject);
      (options as WatchedRequestOptions)[ON_DISPATCH]?.(outcome, abandon);
    } catch (cause) {
      wait.reject(cause);
    }
  });

export const waitFor = (bus: BusState, pattern: string, original: number | WaitOptions): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const options = checkOptions(typeof original === 'object' ? original : { timeout: original });
    const match = compile(pattern);
    const accepts = (data: unknown, meta: Meta): unknown => {
      try {
        return !options.filter || options.filter(data, meta);
      } catch (cause) {
        wait!.reject(cause);
      }
    };
    /** Returns the latest emit at `depth`, if a listener made it, followed by the emits nested inside it. */
    const since = (depth: number) => {
      const nestedEmits = bus.history.nestedEmits ?? [];
      let start = nestedEmits.length;
      while (start && nestedEmits[--start]!.depth > depth);
      return nestedEmits.slice(start);
    };

    const wait = open(bus, bus.listeners, pattern, `event '${pattern}'`, options, { resolve, reject }, (data, meta) => {
      if (!accepts(data, meta)) return;
      const [current] = since(bus.depth);
      if (current?.depth === bus.depth) current.taken = true;
      wait!.resolve(data);
    });
    if (!wait || options.past === false) return;

    for (const nestedEmit of since(bus.depth + 1)) {
      const { event } = nestedEmit;
      const params = nestedEmit.depth > bus.depth + 1 && !nestedEmit.taken && match(event);
      if (!params) continue;
      const data = copyFromHistory(bus, nestedEmit);
      if (!accepts(data, createMeta(KINDS[nestedEmit.kind], event, params, nestedEmit.context))) continue;
      nestedEmit.taken = true;
      // Resolve a microtask later, so that a match emitted later in this synchronous run takes precedence.
      return void Promise.resolve(undefined).then(() => wait.resolve(data));
    }
  });
