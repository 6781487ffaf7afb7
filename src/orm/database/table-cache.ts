/** What one connection has learned about tables. It is kept per connection, because each can have its own role. */

/** Another process can alter a table or its grants at any time, so nothing is trusted for longer than this. */
const MAX_AGE_MS = 10_000;

/**
 * How long an entry may be reused.
 * - `stable`: until the application changes the schema, the role or a setting through this connection.
 * - `volatile`: until the application sends any statement that the tracker follows, such as BEGIN or COMMIT.
 * - `never`: not at all.
 */
export type Reuse = 'stable' | 'volatile' | 'never';

interface CacheEntry {
  value: { reuse: Reuse };
  expires: number;
}

export class TableCache {
  /** At most a few entries for each table that is written. */
  private readonly entries = new Map<string, CacheEntry>();
  private lastReused: { value: unknown; load(): Promise<unknown> } | undefined;

  async get<Value extends { reuse: Reuse }>(key: string, load: () => Promise<Value>): Promise<Value> {
    const cached = this.entries.get(key);
    this.lastReused = cached && cached.expires > Date.now() ? { value: cached.value, load } : undefined;
    if (this.lastReused) return this.lastReused.value as Value;
    const value = await load();
    if (value.reuse === 'never') this.entries.delete(key);
    else this.entries.set(key, { value, expires: Date.now() + MAX_AGE_MS });
    return value;
  }

  /** Empties the cache, and returns whether the latest `get` gave an answer that the database no longer gives. */
  async wasStale(): Promise<boolean> {
    const reused = this.lastReused;
    this.clear();
    return !!reused && JSON.stringify(await reused.load()) !== JSON.stringify(reused.value);
  }

  dropVolatile(): void {
    for (const [key, { value }] of this.entries) if (value.reuse === 'volatile') this.entries.delete(key);
  }

  clear(): void {
    this.entries.clear();
    this.lastReused = undefined;
  }
}
