/** Limits on memory that apply to each user and to the whole server. */
import { getHeapStatistics } from 'node:v8';

const MiB = 2 ** 20;

/** The heap that long-lived data may fill. V8's own figure also includes the young generation, which cannot hold it. */
function heapBytes(): number {
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`;
  const stated = [...flags.matchAll(/--max[-_]old[-_]space[-_]size[= ](\d+)/g)].pop()?.[1];
  const reported = getHeapStatistics().heap_size_limit;
  // Bun has no fixed limit, and reports a figure that grows with its heap.
  if (process.versions.bun) return 2048 * MiB;
  return Math.min(Number(stated) * MiB || Math.max(reported - 192 * MiB, reported * 0.6), reported);
}

/** Returns the default for a limit in bytes: the heap divided by `divisor`, but no more than `most`. */
export const heapShare = (divisor: number, most = 1024 * MiB): number =>
  Math.min(most, Math.floor(heapBytes() / divisor));

/** Counts bytes for each user, identified by a string, and for all users together. */
export class MemoryBudget {
  total = 0;
  private readonly byUser = new Map<string, number>();

  constructor(
    readonly userLimit: number,
    readonly totalLimit: number,
  ) {}

  usedBy(identity: string): number {
    return this.byUser.get(identity) ?? 0;
  }

  /**
   * How many more bytes a user may take. Besides the two limits, a user never holds more than remains free, so that a
   * few users cannot leave the others with nothing.
   */
  roomFor(identity: string): number {
    const used = this.usedBy(identity);
    return Math.min(this.userLimit - used, this.totalLimit - this.total - used);
  }

  /** Negative `bytes` release what was added. */
  add(identity: string, bytes: number): void {
    const used = this.usedBy(identity) + bytes;
    this.total += bytes;
    if (used) this.byUser.set(identity, used);
    else this.byUser.delete(identity);
  }
}
