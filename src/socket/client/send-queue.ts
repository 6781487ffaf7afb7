/** Holds a client's events and requests until the server acknowledges them. It does no I/O. */
import { RailError } from '../../index.js';
import { encode } from '../../codec/codec.js';
import { bytesOf, type Welcome } from '../protocol.js';
import { onAbandon } from '../../internal/core-hooks.js';
import type { ClientLimits } from './types.js';

interface QueuedMessage {
  event: string;
  text: string;
  size: number;
  /** How often it was written to a server that may have started it. */
  sent: number;
  /** Whether the outcome has been reported to the sender. */
  isSettled?: boolean;
  /** Settles the promise of a request. */
  settle?: (read: () => unknown) => void;
  timer?: ReturnType<typeof setTimeout>;
}

export type SocketSendQueue = ReturnType<typeof createSendQueue>;

export function createSendQueue(
  limits: ClientLimits,
  report: (event: string, cause: unknown) => void,
  cancel: (number: number) => void,
) {
  const queue = new Map<number, QueuedMessage>();
  // Requests are kept separately, because their replies come after their acknowledgements.
  const requests = new Map<number, QueuedMessage>();
  let last = 0;
  /**
   * The last message number that `timeRequests` has examined. Most requests are sent in their own tick, and need no
   * timer.
   */
  let timed = 0;
  let next = 1;
  let queuedBytes = 0;
  let inFlightBytes = 0;

  const remove = (number: number): void => {
    const size = queue.get(number)?.size ?? 0;
    queue.delete(number);
    queuedBytes -= size;
    if (number < next) inFlightBytes -= size;
  };

  /** Reports a message's outcome to its sender, at most once. The outcome is what `read` returns or throws. */
  const settle = (number: number, read: () => unknown): void => {
    const item = requests.get(number) ?? queue.get(number);
    if (!item || item.isSettled) return;
    item.isSettled = true;
    requests.delete(number);
    clearTimeout(item.timer);
    try {
      if (item.settle) item.settle(read);
      else read();
    } catch (cause) {
      report(item.event, cause);
    }
  };

  const drop = (number: number, code: string, message: string, details?: object): void => {
    settle(number, () => {
      throw new RailError(code, message, details);
    });
    remove(number);
  };

  const abandon = (number: number, { event, sent }: QueuedMessage, why: string): void =>
    sent
      ? drop(number, 'OUTCOME_UNKNOWN', `'${event}' may or may not have arrived: ${why}`)
      : drop(number, 'NOT_SENT', `'${event}' was not sent: ${why}`);

  return {
    settle,
    isEmpty: (): boolean => !queue.size,
    /** The number of the latest event or request. */
    last: (): number => last,
    has: (number: number): boolean => queue.has(number),

    /** Queues an event, or a request, for which it returns the promise of the reply. */
    add(event: string, data: unknown, isRequest: boolean): Promise<unknown> | void {
      const json = encode(data, limits.depth, true, limits.queueBytes);
      const number = last + 1;
      const text = `["${isRequest ? 'ask' : 'emit'}",${number},${JSON.stringify(event)},${json}]`;
      const item: QueuedMessage = { event, text, size: bytesOf(text) + 2, sent: 0 };
      if (queue.size >= limits.queueEvents || queuedBytes + item.size > limits.queueBytes) {
        throw new RailError('OVERFLOW', `'${event}' was not sent: the queue is full`);
      }
      queue.set((last = number), item);
      queuedBytes += item.size;
      if (!isRequest) return;

      requests.set(number, item);
      const reply = new Promise((resolve, reject) => {
        item.settle = (read) => {
          try {
            resolve(read());
          } catch (cause) {
            reject(cause);
          }
        };
      });
      return onAbandon(reply, () => {
        if (!item.sent) return abandon(number, item, 'its caller gave up');
        // A request that was sent still counts against `unackedBytes` until it is acknowledged.
        settle(number, () => {});
        cancel(number);
      });
    },

    /** Starts `requestWait` for the requests that could not leave at once. */
    timeRequests(): void {
      for (let number = Math.max(timed + 1, next); number <= last; number++) {
        const item = requests.get(number);
        if (!item || item.sent) continue;
        clearTimeout(item.timer);
        item.timer = setTimeout(() => item.sent || abandon(number, item, 'it waited too long'), limits.requestWait);
      }
      timed = last;
    },

    /** Bytes that have been written and not acknowledged. */
    bytesInFlight: (): number => inFlightBytes,

    /** Writes as much as the server's limits allow. */
    flush({ frameBytes, unackedBytes }: Welcome, write: (message: string, size: number) => void): void {
      for (; next <= last && inFlightBytes < unackedBytes; next++) {
        const item = queue.get(next);
        if (!item) continue;
        if (item.size > frameBytes) {
          drop(next, 'TOO_LARGE', `The data of '${item.event}' is over the server's limit of ${frameBytes} bytes`, {
            path: 'data',
          });
          continue;
        }
        write(item.text, item.size);
        inFlightBytes += item.size;
        item.sent++;
      }
    },

    acknowledge(upTo: number): void {
      for (const number of queue.keys()) {
        if (number > upTo) break;
        remove(number);
      }
    },

    /** Fails the requests in flight, except those whose replies are still to come. With `all`, the events fail too. */
    forget(why: string, all?: boolean, awaiting?: number[]): void {
      const kept = new Set(awaiting);
      for (const [number, item] of [...requests, ...(all ? queue : [])]) {
        if (item.sent && !kept.has(number)) abandon(number, item, why);
      }
    },

    /** The server has started nothing after `lastStarted`, so those messages count as never sent to it. */
    markUnstarted(lastStarted: number): void {
      for (const [number, item] of queue) {
        if (number <= lastStarted || number >= next) continue;
        item.sent--;
        inFlightBytes -= item.size;
      }
      next = Math.min(next, lastStarted + 1);
      timed = Math.min(timed, lastStarted);
    },

    /** Prepares to resend from the oldest event. A request is never sent twice. */
    rewind(): void {
      for (const [number, item] of queue) if (item.isSettled) remove(number);
      [next = last + 1] = queue.keys();
      inFlightBytes = 0;
    },

    /** Fails every remaining event and request. */
    clear(why: string): void {
      for (const [number, item] of [...queue, ...requests]) abandon(number, item, why);
    },
  };
}
