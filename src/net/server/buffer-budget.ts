/** Limits the memory of data that waits in connections, such as unread replies and unfinished frames. */
import { MemoryBudget } from './budget.js';

export interface BufferHolder {
  readonly identity: string;
  /** The bytes that it holds now. */
  measure(): number;
  /** Frees everything that it holds, at once. */
  drop(reason: string): void;
}

export class BufferBudget {
  private readonly budget: MemoryBudget;
  /** The last measurement of each holder that holds anything. */
  private readonly holders = new Map<BufferHolder, number>();
  private isDropping = false;

  constructor(userLimit: number, totalLimit: number) {
    this.budget = new MemoryBudget(userLimit, totalLimit);
  }

  /** Whether `bytes` more stay within half of both limits. Past that point, optional buffering should stop. */
  hasRoom(identity: string, bytes = 0): boolean {
    const { budget } = this;
    return budget.usedBy(identity) + bytes <= budget.userLimit / 2 && budget.total + bytes <= budget.totalLimit / 2;
  }

  /** Measures a holder again. If a limit is exceeded, the holders with the most bytes are dropped until it is met. */
  update(holder: BufferHolder): void {
    if (this.record(holder, holder.measure()) <= 0 || this.isDropping) return;
    const { budget } = this;
    const { identity } = holder;
    if (budget.usedBy(identity) > budget.userLimit) {
      const reason = `This user's connections buffer too much: 'userBufferBytes' is ${budget.userLimit}`;
      this.dropLargest(() => budget.usedBy(identity) / budget.userLimit, reason, identity);
    }
    if (budget.total > budget.totalLimit) {
      const reason = `The server's connections buffer too much: 'totalBufferBytes' is ${budget.totalLimit}`;
      this.dropLargest(() => budget.total / budget.totalLimit, reason);
    }
  }

  remove(holder: BufferHolder): void {
    this.record(holder, 0);
  }

  /** Returns the change in bytes. */
  private record(holder: BufferHolder, bytes: number): number {
    const change = bytes - (this.holders.get(holder) ?? 0);
    if (!change) return 0;
    this.budget.add(holder.identity, change);
    if (bytes) this.holders.set(holder, bytes);
    else this.holders.delete(holder);
    return change;
  }

  private dropLargest(fullness: () => number, reason: string, identity?: string): void {
    const candidates = [...this.holders.keys()].filter((each) => identity === undefined || each.identity === identity);
    // Sockets drain without notice, so the recorded sizes may be too high.
    for (const each of candidates) this.record(each, each.measure());
    const sizeOf = (each: BufferHolder): number => this.holders.get(each) ?? 0;
    this.isDropping = true;
    // Stopping well below the limit keeps the next write from repeating this search.
    for (const each of candidates.sort((a, b) => sizeOf(b) - sizeOf(a))) {
      if (fullness() <= 0.9) break;
      each.drop(reason);
      this.remove(each);
    }
    this.isDropping = false;
  }
}
