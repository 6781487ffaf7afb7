/** Counts memory against a total and against each user's share of it. */

/** The name of a limit that an allocation would exceed. */
export type MemoryLimit = 'totalBytes' | 'userBytes';

/** Memory that can be given up without failing anything. */
export interface Reclaimable {
  readonly user: string;
  reclaim(): void;
}

/**
 * A user must leave as much memory free as they hold, up to this share of the total. When large lists fill the server,
 * small ones can therefore still open and grow.
 */
const RESERVE = 1 / 8;

export class ListMemory {
  bytes = 0;
  /** Lists that have no client. They are reclaimed first, the oldest of them first. */
  readonly idle = new Set<Reclaimable>();
  /** Past updates and past rows, which are kept for slow or disconnected clients. */
  readonly histories = new Set<Reclaimable>();
  private readonly bytesByUser = new Map<string, number>();

  constructor(private readonly limits: Readonly<Record<MemoryLimit, number>>) {}

  /** Reclaims memory until the growth fits. Returns the limit that it would still exceed, if any. */
  makeRoom(user: string, userGrowth: number, totalGrowth: number): MemoryLimit | undefined {
    const { totalBytes } = this.limits;
    const findExcess = (): MemoryLimit | undefined => {
      if (userGrowth > 0 && !this.hasShareFor(user, userGrowth)) return 'userBytes';
      const reserve = Math.min(this.heldBy(user) + totalGrowth, totalBytes * RESERVE);
      if (totalGrowth > 0 && this.bytes + totalGrowth + reserve > totalBytes) return 'totalBytes';
    };
    for (const candidates of [this.idle, this.histories]) {
      for (const candidate of candidates) {
        const excess = findExcess();
        if (!excess) return;
        if (excess === 'totalBytes' || candidate.user === user) candidate.reclaim();
      }
    }
    return findExcess();
  }

  hasShareFor(user: string, bytes: number): boolean {
    return this.heldBy(user) + bytes <= this.limits.userBytes;
  }

  add(user: string, userGrowth: number, totalGrowth: number): void {
    const bytes = this.heldBy(user) + userGrowth;
    this.bytes += totalGrowth;
    if (bytes) this.bytesByUser.set(user, bytes);
    else this.bytesByUser.delete(user);
  }

  private heldBy(user: string): number {
    return this.bytesByUser.get(user) ?? 0;
  }
}

/** The memory of one view, history or connection. It counts against one user's share. */
export class MemoryAccount {
  bytes = 0;
  private temporaryBytes = 0;
  private isClosed = false;

  constructor(
    private readonly budget: ListMemory,
    public user: string,
  ) {}

  /**
   * Sets the size. If that would exceed a limit, it keeps the old size and returns that limit's name. `temporaryBytes` is
   * memory that is held only during a load. It counts against the total alone, so that any list which fits a user's
   * share can reload.
   */
  resize(bytes: number, temporaryBytes = 0): MemoryLimit | undefined {
    const totalGrowth = (): number => bytes + temporaryBytes - this.bytes - this.temporaryBytes;
    if (this.isClosed) return;
    const excess = this.budget.makeRoom(this.user, bytes - this.bytes, totalGrowth());
    // Making room may have reclaimed this very account.
    if (excess || this.isClosed) return excess;
    this.budget.add(this.user, bytes - this.bytes, totalGrowth());
    this.bytes = bytes;
    this.temporaryBytes = temporaryBytes;
  }

  moveTo(user: string): void {
    this.budget.add(this.user, -this.bytes, 0);
    this.budget.add(user, this.bytes, 0);
    this.user = user;
  }

  close(): void {
    this.resize(0);
    this.isClosed = true;
  }
}
