/**
 * Keeps replies for a client that was told to reconnect for new credentials. Nothing may be sent on a connection whose
 * credentials have expired, so the replies wait for the next connection of the session.
 */
import type { BufferBudget, BufferHolder } from '../../../net/server/buffer-budget.js';
import type { ReplyTarget } from '../inbound/jobs.js';

export class HeldReplies implements ReplyTarget, BufferHolder {
  private readonly messages = new Map<number, string>();
  private bytes = 0;

  constructor(
    readonly identity: string,
    private readonly buffers: BufferBudget,
  ) {}

  reply(number: number, message: string, mayDrop: boolean): boolean {
    if (mayDrop && !this.buffers.hasRoom(this.identity, message.length)) return false;
    this.messages.set(number, message);
    this.bytes += message.length;
    this.buffers.update(this);
    return true;
  }

  /** Removes and returns the replies, each with the number of its request. */
  takeAll(): [number, string][] {
    const messages = [...this.messages];
    this.drop();
    return messages;
  }

  measure(): number {
    return this.bytes;
  }

  /** The next welcome does not list a dropped reply, so the client fails its request with `OUTCOME_UNKNOWN`. */
  drop(): void {
    this.messages.clear();
    this.bytes = 0;
    this.buffers.remove(this);
  }
}
