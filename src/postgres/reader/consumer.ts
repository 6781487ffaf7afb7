/**
 * A named position in the database, and the lease that lets one process at a time advance it.
 * An advisory lock would not do: a stalled connection keeps it for ever, and a transaction pooler cannot keep it at all.
 */
import { namesOf } from '../sql/names.js';
import type { ReaderConnection } from '../connection/connection.js';
import type { FeedSettings } from '../options.js';
import { interval } from './outbox.js';
import type { OutboxPosition } from './outbox-page.js';
import { identifier, literal } from '../../util/sql-quoting.js';
import { now } from '../../util/time.js';

export class ConsumerLease {
  /** Whether the database last said that the lease is ours. */
  held = false;
  private safeUntil = 0;
  private readonly table: string;
  private readonly name: string;
  private readonly owner = literal(Math.random().toString(36).slice(2) + Date.now().toString(36));

  constructor(
    private readonly connection: ReaderConnection,
    private readonly settings: FeedSettings,
  ) {
    this.table = `${identifier(settings.schema)}.rail_consumers`;
    this.name = literal(settings.consumer!);
  }

  /** Whether nobody else can have taken over yet, even if the database is out of reach. */
  get safe(): boolean {
    return this.held && now() < this.safeUntil;
  }

  /** Takes the lease if it is free, and then resolves with the stored position. A new name begins at `start`. */
  async claim(start: OutboxPosition): Promise<OutboxPosition | undefined> {
    const { s, outbox } = namesOf(this.settings.schema);
    // A row that is added while a dump is being restored would collide with the dump's own.
    await this.connection.queryValue(`INSERT INTO ${this.table} (name, position)
      SELECT ${this.name}, ${literal(JSON.stringify(start))} FROM ${s}.rail_feed
      WHERE version = 1 OR home = ${outbox}::regclass ON CONFLICT DO NOTHING`);
    const free = `owner IS NULL OR owner = ${this.owner} OR expires < clock_timestamp()`;
    const stored = await this.extend(`owner = ${this.owner}`, free, 'position::text');
    return stored === undefined ? undefined : { ...JSON.parse(stored), stored: true };
  }

  /** The stored position, whoever holds the lease. */
  async position(): Promise<OutboxPosition | undefined> {
    const stored = await this.connection.queryValue(
      `SELECT position::text FROM ${this.table} WHERE name = ${this.name}`,
    );
    return stored === undefined ? undefined : JSON.parse(stored);
  }

  /** Stores the position and renews the lease, unless another process has taken over. */
  async save(position: OutboxPosition): Promise<void> {
    // No wait for the disk: a position that a crash takes back only causes repeats.
    const lazily = `set_config('synchronous_commit', 'off', true)`;
    await this.extend(`position = ${literal(JSON.stringify(position))}`, `owner = ${this.owner}`, lazily);
  }

  /** Stores the position, and wakes a standby to take over. */
  async release(position: OutboxPosition): Promise<void> {
    this.held = false;
    await this.connection
      .queryValue(`UPDATE ${this.table} SET position = ${literal(JSON.stringify(position))}, owner = NULL
      WHERE name = ${this.name} AND owner = ${this.owner}; NOTIFY ${namesOf(this.settings.schema).channel}`);
  }

  private async extend(change: string, condition: string, result: string): Promise<string | undefined> {
    const { lease } = this.settings;
    // Counted from before the request, so it ends here no later than in the database.
    const asked = now();
    const answer = await this.connection
      .queryValue(`UPDATE ${this.table} SET ${change}, expires = clock_timestamp() + ${interval(lease)}
      WHERE name = ${this.name} AND (${condition}) RETURNING ${result}`);
    this.held = answer !== undefined;
    this.safeUntil = asked + lease;
    return answer;
  }
}
