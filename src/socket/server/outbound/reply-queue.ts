/** The answers to one client that wait: for their turn among the events, and then for the client to read on. */

/** What an answer's objects take beside its text. */
const OVERHEAD = 200;

export interface Reply {
  text: string;
  bytes: number;
  /** Called just before it is sent. False withdraws it. */
  onSend?: (() => boolean) | undefined;
}

export class Replies {
  bytes = 0;
  /** By the id of the log entry that holds each one's place. */
  private readonly held = new Map<string, Reply>();
  private readonly due = new Set<Reply>();

  get isEmpty(): boolean {
    return !this.bytes;
  }

  /** Without a `turn` it is due at once. */
  add(reply: Reply, turn?: string): void {
    this.bytes += reply.bytes + OVERHEAD;
    if (turn === undefined) this.due.add(reply);
    else this.held.set(turn, reply);
  }

  release(turn: string): void {
    const reply = this.held.get(turn);
    if (reply) this.due.add(reply);
    this.held.delete(turn);
  }

  releaseAll(): void {
    for (const turn of this.held.keys()) this.release(turn);
  }

  /** Removes the oldest that is due. */
  take(): Reply | undefined {
    for (const reply of this.due) {
      this.due.delete(reply);
      this.bytes -= reply.bytes + OVERHEAD;
      return reply;
    }
  }

  clear(): void {
    this.held.clear();
    this.due.clear();
    this.bytes = 0;
  }
}
