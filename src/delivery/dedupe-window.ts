/** Detects repeated keys in bounded memory. It remembers at least the last `size` keys, and at most twice as many. */
export class DedupeWindow {
  private newer = new Set<string>();
  private older = new Set<string>();

  constructor(private readonly size: number) {}

  /** Returns whether the key is new. */
  add(key: string): boolean {
    if (this.newer.has(key) || this.older.has(key)) return false;
    if (this.newer.size >= this.size) [this.older, this.newer] = [this.newer, new Set()];
    this.newer.add(key);
    return true;
  }
}
