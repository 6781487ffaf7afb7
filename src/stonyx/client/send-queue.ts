/** Holds the messages that the client has not sent yet, and the requests that are waiting for a reply. */
import { RailError } from '../../index.js';
import { onAbandon } from '../../internal/core-hooks.js';
import type { StonyxClientConnection } from './connection.js';
import { encode, type EncodedMessage, type MessageLimits } from '../protocol/message.js';

interface Reply {
  resolve(data: unknown): void;
  reject(cause: unknown): void;
}

interface Item {
  event: string;
  message: EncodedMessage;
  /** Set for a request. */
  reply?: Reply | undefined;
}

type Limits = MessageLimits & { queueBytes: number; replyTime: number };

export class StonyxSendQueue {
  private readonly items = new Set<Item>();
  /** Stonyx has no message ids. A reply is matched by its name, so only one request of each name can be in flight. */
  private readonly awaited = new Map<string, Item>();
  private bytes = 0;
  private connection: StonyxClientConnection | undefined;
  private draining: Promise<void> = Promise.resolve();
  private isFlushDue = false;
  private endReason: string | undefined;

  constructor(
    private readonly limits: Limits,
    private readonly failed: (event: string, cause: unknown) => void,
  ) {}

  /** Throws if the event cannot be sent. */
  add(event: string, data: unknown, reply?: Reply): Item {
    if (this.endReason) throw new RailError('NOT_SENT', `'${event}' was never sent: ${this.endReason}`);
    const message = encode({ request: event, data }, this.limits);
    const { queueBytes } = this.limits;
    if (this.bytes + (this.connection?.buffered ?? 0) + message.bytes.length > queueBytes) {
      throw new RailError('OVERFLOW', `'${event}' was never sent: limits.queueBytes (${queueBytes}) is used up`);
    }
    const item = { event, message, reply };
    this.items.add(item);
    this.bytes += message.bytes.length;
    void this.flush();
    return item;
  }

  request(event: string, data: unknown): Promise<unknown> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let item: Item | undefined;
    const reply = new Promise((resolve, reject) => {
      item = this.add(event, data, { resolve, reject });
      const { replyTime } = this.limits;
      timer = setTimeout(() => this.abandon(item!, `limits.replyTime (${replyTime} ms) passed`), replyTime);
    }).finally(() => clearTimeout(timer));
    // A request that was already sent keeps blocking its name, or its reply would be mistaken for the next request's.
    return onAbandon(reply, () => item && this.items.has(item) && this.abandon(item, 'its caller stopped waiting'));
  }

  /** Removes and returns the request that a message of this name answers, if there is one. */
  takeRequest(event: string): Reply | undefined {
    const reply = this.awaited.get(event)?.reply;
    if (this.awaited.delete(event)) void this.flush();
    return reply;
  }

  connect(connection: StonyxClientConnection): void {
    this.connection = connection;
    void this.flush();
  }

  disconnect(): void {
    this.connection = undefined;
    for (const item of this.awaited.values()) this.abandon(item, 'the connection closed');
  }

  /** Fails every queued message, and every message that is added later. */
  end(reason: string): void {
    this.endReason ??= reason;
    this.disconnect();
    for (const item of this.items) this.abandon(item, reason);
  }

  /** Resolves once every message that can be sent now has been sent. */
  flush(): Promise<void> {
    if (!this.isFlushDue) this.draining = this.draining.then(() => this.drain());
    this.isFlushDue = true;
    return this.draining;
  }

  private async drain(): Promise<void> {
    this.isFlushDue = false;
    for (const item of this.items) {
      // A message whose name has a request in flight blocks the queue, to keep the order.
      if (!this.connection || this.awaited.has(item.event)) return;
      const claim = (): boolean => {
        if (!this.dequeue(item)) return false;
        if (item.reply) this.awaited.set(item.event, item);
        return true;
      };
      await this.connection.send(item.message, claim).catch((cause) => this.failed(item.event, cause));
      if (this.items.has(item)) return;
    }
  }

  private dequeue(item: Item): boolean {
    if (!this.items.delete(item)) return false;
    this.bytes -= item.message.bytes.length;
    return true;
  }

  private abandon(item: Item, reason: string): void {
    const { event, reply } = item;
    let error;
    if (this.dequeue(item)) error = new RailError('NOT_SENT', `'${event}' was never sent: ${reason}`);
    else if (this.awaited.get(event) === item) {
      this.awaited.delete(event);
      error = new RailError('OUTCOME_UNKNOWN', `'${event}' was sent, but ${reason} before a reply came`);
    } else return;
    if (reply) reply.reject(error);
    else this.failed(event, error);
    void this.flush();
  }
}
