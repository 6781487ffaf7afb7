/** One stream and its companion keys, over two connections: one for commands and one that blocks. */
import { RailError } from '../../index.js';
import { GAP, type Gap } from '../../delivery/gap.js';
import type { StoredCheckpoint, CheckpointStore } from '../../internal/checkpoint-store.js';
import type { Dialer } from '../connection/clients.js';
import { randomName, type Position, type RawEntry } from './format.js';
import { Link } from '../connection/connection.js';
import type { StreamSettings } from '../options.js';
import { APPEND, RANGE, READ_MARK, STATE, WRITE_MARK } from './scripts.js';

/** How long a read blocks, in milliseconds. A reader that hears nothing then checks that it has missed nothing. */
const BLOCK = 1000;

export interface Outgoing {
  /** Entries with the same identity are one event. Empty if it cannot have been written before. */
  identity: string;
  body: string;
}

export const identityOf = (event: string, id: string): string => JSON.stringify([event, id]);

/** The start of an intake is no loss to a reader that knows no gaps, so only other gaps break the chain for it. */
export const gapIdentityOf = (id: string, { start }: Gap): string => `${start ? '' : '!'}${identityOf(GAP, id)}`;

function markOf(text: string): StoredCheckpoint {
  const space = text.indexOf(' ');
  return { term: text.slice(0, space), position: text.slice(space + 1) };
}

export class Stream implements CheckpointStore {
  /** Names this process's writes. */
  readonly writer = randomName();
  private readonly fullKey: string;
  private readonly commands: Link;
  private readonly blocking: Link;
  private batch: readonly unknown[] | undefined;
  private batches = 0;

  constructor(
    private readonly dialer: Dialer,
    readonly key: string,
    private readonly settings: StreamSettings,
  ) {
    const { dial, prefix } = dialer;
    this.fullKey = prefix + key;
    this.commands = new Link(dial, settings.timeout);
    this.blocking = new Link(dial, settings.timeout);
  }

  /** Runs a script that starts with the prelude. `suffixes` name the further keys that it uses. */
  run(script: string, suffixes: string[], values: string[]): Promise<any> {
    const keys = [this.fullKey, ...['state', ...suffixes].map((suffix) => `${this.fullKey}:${suffix}`)];
    return this.commands.run(script, keys, [randomName()].concat(values));
  }

  /** `end` is after Rail's last entry, and `tip` is the id of the last entry that is there, whoever wrote it. */
  async state(): Promise<{ end: Position; tip: string }> {
    const [epoch, offset, tip] = await this.run(STATE, [], []);
    return { end: { epoch, offset }, tip };
  }

  async range(after: string, count: number): Promise<{ end: Position; entries: RawEntry[] }> {
    const [epoch, offset, entries] = await this.run(RANGE, [], [after, `${count}`]);
    return { end: { epoch, offset }, entries };
  }

  /** Appends a batch in one round trip. After a failure, the same array may be given again, and is stored once. */
  async append<Item>(batch: readonly Item[], convert: (item: Item) => Outgoing): Promise<Position> {
    if (batch !== this.batch) this.batches++;
    this.batch = batch;
    const values = [`${this.settings.maxLength}`, `${this.batches}`, this.writer];
    for (const item of batch) {
      const { identity, body } = convert(item);
      values.push(identity, body);
    }
    const [epoch, offset] = await this.run(APPEND, [`writer:${this.writer}`, 'seen', 'seen:older'], values);
    this.batch = undefined;
    return { epoch, offset };
  }

  async read(name: string): Promise<StoredCheckpoint | undefined> {
    const text = await this.run(READ_MARK, [], ['', name]);
    return text ? markOf(text) : undefined;
  }

  async write(name: string, term: string, mark: StoredCheckpoint): Promise<StoredCheckpoint> {
    const values = [`${this.settings.maxLength}`, name, term, `${mark.term} ${mark.position}`];
    return markOf(await this.run(WRITE_MARK, [], values));
  }

  /** Reports a stream that an old ioredis stored without its prefix, and that is about to be left behind. */
  async checkPrefix(report: (cause: unknown) => void): Promise<void> {
    const { key, fullKey } = this;
    if (!this.dialer.hadNoPrefix) return;
    // On the other link, so that a script is still the first thing on its own. An ACL may forbid the bare key.
    const has = (name: string, field: string): Promise<number> =>
      this.blocking.call(['HEXISTS', `${name}:state`, field]).catch(() => 0);
    // Only the first release leaves a state without `run`.
    if (!(await has(key, 'epoch')) || (await has(key, 'run')) || (await has(fullKey, 'epoch'))) return;
    const message =
      `'${fullKey}' starts empty, but '${key}' may hold this program's events: Rail 0.1 lost the keyPrefix with ` +
      'this ioredis. To go on with them, pass a client without keyPrefix, or rename the keys';
    report(new RailError('INVALID_OPTION', message));
  }

  /** Waits a while for entries after an id. */
  async next(after: string, count: number): Promise<RawEntry[]> {
    const command = ['XREAD', 'COUNT', `${count}`, 'BLOCK', `${BLOCK}`, 'STREAMS', this.fullKey, after];
    const reply = await this.blocking.call(command, BLOCK);
    if (!reply) return [];
    // Pairs in RESP2, and a map in RESP3.
    return Array.isArray(reply) ? reply[0][1] : (Object.values(reply)[0] as RawEntry[]);
  }

  close(): void {
    this.commands.close();
    this.blocking.close();
  }
}
