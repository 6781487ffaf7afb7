/** One stream and its companion keys, over two connections: one for commands and one that blocks. */
import type { Dialer } from './clients.js';
import { randomName, type Position, type RawEntry } from './format.js';
import { Link } from './link.js';
import type { StreamSettings } from './options.js';
import { APPEND, RANGE, STATE } from './scripts.js';

/** How long a read blocks, in milliseconds. A reader that hears nothing then checks that it has missed nothing. */
const BLOCK = 1000;

export interface Outgoing {
  /** Entries with the same identity are one event. Empty if it cannot have been written before. */
  identity: string;
  body: string;
}

export const identityOf = (event: string, id: string): string => JSON.stringify([event, id]);

export class Stream {
  /** Names this process's writes. */
  readonly writer = randomName();
  private readonly fullKey: string;
  private readonly commands: Link;
  private readonly blocking: Link;
  private batch: readonly unknown[] | undefined;
  private batches = 0;

  constructor(
    { dial, prefix }: Dialer,
    readonly key: string,
    private readonly settings: StreamSettings,
  ) {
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
    const values = [`${this.batches}`, `${this.settings.maxLength}`, this.writer];
    for (const item of batch) {
      const { identity, body } = convert(item);
      values.push(identity, body);
    }
    const [epoch, offset] = await this.run(APPEND, [`writer:${this.writer}`, 'seen', 'seen:older'], values);
    this.batch = undefined;
    return { epoch, offset };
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
