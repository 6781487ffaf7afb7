/**
 * The replies that are queued for one client. Each waits for the events before it to be sent, and then for room on the
 * connection.
 */

/** The memory that a queued reply takes in addition to its text. */
const OVERHEAD = 200;

export interface QueuedReply {
  text: string;
  bytes: number;
  /** The number of the request that it answers, if it answers one. */
  request?: number;
  /** Called just before the reply is sent. Returning false cancels it. */
  onSend?: (() => boolean) | undefined;
}

export class ReplyQueue {
  bytes = 0;
  /** Replies that wait for their marker in the log, by the marker's id. */
  private readonly held = new Map<string, QueuedReply>();
  private readonly due = new Set<QueuedReply>();

  /** A reply without a `marker` can be sent at once. */
  add(reply: QueuedReply, marker?: string): void {
    this.bytes += reply.bytes + OVERHEAD;
    if (marker === undefined) this.due.add(reply);
    else this.held.set(marker, reply);
  }

  release(marker: string): void {
    const reply = this.held.get(marker);
    if (reply) this.due.add(reply);
    this.held.delete(marker);
  }

  releaseAll(): void {
    for (const marker of this.held.keys()) this.release(marker);
  }

  /** Removes and returns the oldest reply that is ready to be sent. */
  take(): QueuedReply | undefined {
    for (const reply of this.due) {
      this.due.delete(reply);
      this.bytes -= reply.bytes + OVERHEAD;
      return reply;
    }
  }

  /** Empties the queue. Returns the replies to requests, each with its request's number. */
  clear(): [number, string][] {
    const replies = [...this.due, ...this.held.values()];
    this.held.clear();
    this.due.clear();
    this.bytes = 0;
    return replies.flatMap<[number, string]>(({ request, text }) => (request ? [[request, text]] : []));
  }
}
