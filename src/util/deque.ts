/** A queue whose `shift` takes constant time on average. `Array.prototype.shift` moves every item of a long array. */
export class Deque<Item> {
  private items: (Item | undefined)[] = [];
  private head = 0;

  get length(): number {
    return this.items.length - this.head;
  }

  /** The oldest item, which `shift` would remove. */
  get first(): Item | undefined {
    return this.items[this.head];
  }

  /** Returns the new length. */
  push(item: Item): number {
    return this.items.push(item) - this.head;
  }

  shift(): Item | undefined {
    if (!this.length) return;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (!this.length) this.items.length = this.head = 0;
    else if (this.head > 32 && this.head * 2 > this.items.length) this.replace(this.toArray());
    return item;
  }

  /** Removes the items that match, and returns them, oldest first. */
  remove(matches: (item: Item) => boolean): Item[] {
    const removed: Item[] = [];
    const kept: Item[] = [];
    for (const item of this.toArray()) (matches(item) ? removed : kept).push(item);
    this.replace(kept);
    return removed;
  }

  toArray(): Item[] {
    return this.items.slice(this.head) as Item[];
  }

  clear(): void {
    this.replace([]);
  }

  private replace(items: Item[]): void {
    this.items = items;
    this.head = 0;
  }
}
