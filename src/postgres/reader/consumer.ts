/**
 * A named position in the database, and the lease that lets one process at a time advance it. An advisory lock would
 * not work: a stalled connection keeps it for ever, and a transaction pooler cannot keep it at all.
 */
import { randomId } from '../../util/random-id.js';
import { literal } from '../../util/sql-quoting.js';
import { now } from '../../util/time.js';
import type { ReaderConnection } from '../connection/connection.js';
import type { FeedSettings } from '../options.js';
import { namesOf, type SqlNames } from '../sql/names.js';
import type { OutboxPosition } from './outbox-page.js';
import { interval } from './outbox.js';

/**
 * The tables and events that a consumer's process was delivering when it stored its position. Older releases store
 * neither field, or only `sources`.
 */
export interface ConsumerCoverage {
  sources?: readonly string[] | undefined;
  events?: readonly string[] | undefined;
}

export interface ConsumerState {
  position: OutboxPosition;
  coverage: ConsumerCoverage;
  /** The entries after `position` that need no delivery, because they succeeded while an earlier one was failing. */
  finished: readonly string[];
}

/** Older releases expect the position's fields at the top level. */
const serialize = ({ position, coverage: { sources, events }, finished }: ConsumerState): string =>
  literal(JSON.stringify({ ...position, sources, events, finished: finished.length ? finished : undefined }));

function parse(stored: string): ConsumerState {
  const { sources, events, finished = [], ...position } = JSON.parse(stored);
  return { position: { ...position, stored: true }, coverage: { sources, events }, finished };
}

export class ConsumerLease {
  /** Whether the database last said that this process holds the lease. */
  held = false;
  private safeUntil = 0;
  private readonly names: SqlNames;
  private readonly table: string;
  private readonly name: string;
  private readonly owner = literal(randomId());

  constructor(
    private readonly connection: ReaderConnection,
    private readonly settings: FeedSettings,
  ) {
    this.names = namesOf(settings.schema);
    this.table = `${this.names.s}.rail_consumers`;
    this.name = literal(settings.consumer!);
  }

  /** Whether the lease is certain not to have expired. This uses the local clock, so it works during an outage too. */
  get safe(): boolean {
    return this.held && now() < this.safeUntil;
  }

  /** Takes the lease if it is free, and then resolves with the stored state. A new consumer starts with `initial`. */
  async claim(initial: ConsumerState): Promise<ConsumerState | undefined> {
    const { s, outbox } = this.names;
    // No row is added while a dump is being restored, because it would collide with the dump's own.
    await this.connection.queryValue(`INSERT INTO ${this.table} (name, position)
      SELECT ${this.name}, ${serialize(initial)} FROM ${s}.rail_feed
      WHERE version = 1 OR home = ${outbox}::regclass ON CONFLICT DO NOTHING`);
    const isFree = `owner IS NULL OR owner = ${this.owner} OR expires < clock_timestamp()`;
    const stored = await this.extend(`owner = ${this.owner}`, isFree, 'position::text');
    return stored === undefined ? undefined : parse(stored);
  }

  /** The stored position, whoever holds the lease. */
  async position(): Promise<OutboxPosition | undefined> {
    const stored = await this.connection.queryValue(
      `SELECT position::text FROM ${this.table} WHERE name = ${this.name}`,
    );
    return stored === undefined ? undefined : parse(stored).position;
  }

  /** Stores the state and renews the lease, unless another process has taken over. */
  async save(state: ConsumerState): Promise<void> {
    // The commit need not wait for the disk, because losing it in a crash only causes repeats.
    const asyncCommit = `set_config('synchronous_commit', 'off', true)`;
    await this.extend(`position = ${serialize(state)}`, `owner = ${this.owner}`, asyncCommit);
  }

  /**
   * Renews the lease while `save` would have to wait for a connection. It stores no position and changes nothing in
   * this object, because it may overtake a `save` or a `release`.
   */
  renewIfPoolIsFull(): Promise<void> {
    return this.connection.runIfPoolIsFull(
      `UPDATE ${this.table} SET expires = clock_timestamp() + ${interval(this.settings.lease)}
      WHERE name = ${this.name} AND owner = ${this.owner}`,
    );
  }

  /** Stores the state, gives up the lease, and wakes a standby to take over. */
  async release(state: ConsumerState): Promise<void> {
    this.held = false;
    await this.connection.queryValue(`UPDATE ${this.table} SET position = ${serialize(state)}, owner = NULL
      WHERE name = ${this.name} AND owner = ${this.owner}; NOTIFY ${this.names.channel}`);
  }

  private async extend(change: string, condition: string, result: string): Promise<string | undefined> {
    const { lease } = this.settings;
    // The lease is counted from before the request, so that it ends here no later than in the database.
    const requestedAt = now();
    const answer = await this.connection.queryValue(
      `UPDATE ${this.table} SET ${change}, expires = clock_timestamp() + ${interval(lease)}
      WHERE name = ${this.name} AND (${condition}) RETURNING ${result}`,
    );
    this.held = answer !== undefined;
    this.safeUntil = requestedAt + lease;
    return answer;
  }
}
