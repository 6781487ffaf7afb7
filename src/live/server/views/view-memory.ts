/** Counts the memory of one view against the module's budget. */
import { overLimit } from '../failure.js';
import { MemoryAccount, type ListMemory, type Reclaimable } from '../loading/list-memory.js';
import type { UpdateHistory } from './update-history.js';

export class ViewMemory implements Reclaimable {
  private readonly rows: MemoryAccount;
  /** Counted apart from the rows, because a history that does not fit is dropped and fails nothing. */
  private readonly past: MemoryAccount;
  private history: UpdateHistory | undefined;
  private heldBytes = 0;
  private loadingBytes = 0;

  /**
   * `users` returns the users of all the view's subscribers. The view counts against the share of one of them at a
   * time.
   */
  constructor(
    private readonly list: string,
    private readonly budget: ListMemory,
    user: string,
    private readonly users: () => Iterable<string>,
  ) {
    this.rows = new MemoryAccount(budget, user);
    this.past = new MemoryAccount(budget, user);
  }

  get user(): string {
    return this.rows.user;
  }

  moveTo(user: string): void {
    this.rows.moveTo(user);
    this.past.moveTo(user);
  }

  /** Sets the memory that the view holds, and that of its load. Throws `OVERFLOW` if they do not fit. */
  charge(heldBytes = this.heldBytes, loadingBytes = this.loadingBytes): void {
    const bytes = Math.max(heldBytes, loadingBytes);
    const resize = () => this.rows.resize(bytes, Math.min(heldBytes, loadingBytes));
    let excess = resize();
    // One user who is over their share must not fail a list that others have too.
    if (excess === 'userBytes' && this.findPayer(bytes + this.past.bytes)) excess = resize();
    if (excess) {
      const limit = excess === 'userBytes' ? "this user's share of " : '';
      throw overLimit('OVERFLOW', this.list, `does not fit in ${limit}the server's limits.totalBytes`);
    }
    this.heldBytes = heldBytes;
    this.loadingBytes = loadingBytes;
  }

  chargeHistory(history: UpdateHistory | undefined): void {
    this.history = history;
    // Otherwise making room could reclaim the history that it is making room for.
    this.budget.histories.delete(this);
    if (this.past.resize(history?.bytes ?? 0)) this.reclaim();
    else if (this.past.bytes) this.budget.histories.add(this);
  }

  reclaim(): void {
    this.history?.shed();
    this.past.resize(0);
    this.budget.histories.delete(this);
  }

  close(): void {
    this.reclaim();
    this.rows.close();
    this.past.close();
  }

  private findPayer(bytes: number): boolean {
    for (const user of this.users()) {
      if (user === this.user || !this.budget.hasShareFor(user, bytes)) continue;
      this.moveTo(user);
      return true;
    }
    return false;
  }
}
