/** Accesses one stream and its related keys over two connections, one for commands and one for blocking reads. */
import { RailError } from '../../index.js';
import { GAP, type Gap } from '../../delivery/gap.js';
import type { StoredCheckpoint, CheckpointStore } from '../../internal/checkpoint-store.js';
import type { RedisDialer } from '../connection/clients.js';
import { randomName, type StreamPosition, type RawEntry } from './format.js';
import { RedisConnection } from '../connection/connection.js';
import type { StreamSettings } from '../options.js';
import { APPEND, LOAD_SESSION, SAVE_SESSION, RANGE, READ_CHECKPOINT, STATE, WRITE_CHECKPOINT } from './scripts.js';

/** How long a read blocks, in milliseconds. After an empty read, the reader checks whether entries were lost. */
const BLOCK = 1000;

export interface OutgoingEntry {
  /** Entries with the same identity are stored once. It is empty for an event that cannot have been written before. */
  identity: string;
  body: string;
}

export const identityOf = (event: string, id: string): string => JSON.stringify([event, id]);

/** The '!' makes older releases detect a loss. It is left off a gap that only records a source's start. */
export const gapIdentityOf = (id: string, { start }: Gap): string => `${start ? '' : '!'}${identityOf(GAP, id)}`;

function parseCheckpoint(text: string): StoredCheckpoint {
  const space = text.indexOf(' ');
  return { term: text.slice(0, space), position: text.slice(space + 1) };
}

export class RedisStream implements CheckpointStore {
  /** Identifies the entries that this object writes. */
  readonly writer = randomName();
  private readonly fullKey: string;
  private readonly commands: RedisConnection;
  private readonly blocking: RedisConnection;
  private batch: readonly unknown[] | undefined;
  private batches = 0;
  /** The last unfinished save of each session. */
  private readonly sessionSaves = new Map<string, Promise<unknown>>();

  constructor(
    private readonly dialer: RedisDialer,
    readonly key: string,
    private readonly settings: StreamSettings,
  ) {
    const { dial, prefix } = dialer;
    this.fullKey = prefix + key;
    this.commands = new RedisConnection(dial, settings.timeout);
    this.blocking = new RedisConnection(dial, settings.timeout);
  }

  /** Runs a script that starts with `PRELUDE`. `suffixes` name the additional keys that it uses. */
  runOnce(script: string, suffixes: string[], values: string[]): Promise<any> {
    const keys = [this.fullKey, ...['state', ...suffixes].map((suffix) => `${this.fullKey}:${suffix}`)];
    return this.commands.run(script, keys, [randomName()].concat(values));
  }

  /** Repeats an action that calls `runOnce`, if it failed on a connection that may have been dropped while idle. */
  retryIfIdle<Result>(action: () => Promise<Result>): Promise<Result> {
    return this.commands.retryIfIdle(action);
  }

  /** Runs a script that is safe to repeat with the same arguments. */
  private run(script: string, suffixes: string[], values: string[]): Promise<any> {
    return this.retryIfIdle(() => this.runOnce(script, suffixes, values));
  }

  /**
   * `end` is the position after the last entry that Rail wrote. `tip` is the id of the stream's last entry, whoever
   * wrote it.
   */
  async state(): Promise<{ end: StreamPosition; tip: string }> {
    const [epoch, offset, tip] = await this.run(STATE, [], []);
    return { end: { epoch, offset }, tip };
  }

  async range(after: string, count: number): Promise<{ end: StreamPosition; entries: RawEntry[] }> {
    const [epoch, offset, entries] = await this.run(RANGE, [], [after, `${count}`]);
    return { end: { epoch, offset }, entries };
  }

  /** Appends a batch in one round trip. After a failure, pass the same array again, and it is stored only once. */
  async append<Item>(batch: readonly Item[], convert: (item: Item) => OutgoingEntry): Promise<StreamPosition> {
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
    const text = await this.run(READ_CHECKPOINT, [], ['', name]);
    return text ? parseCheckpoint(text) : undefined;
  }

  async write(name: string, term: string, checkpoint: StoredCheckpoint): Promise<StoredCheckpoint> {
    const values = [`${this.settings.maxLength}`, name, term, `${checkpoint.term} ${checkpoint.position}`];
    return parseCheckpoint(await this.run(WRITE_CHECKPOINT, [], values));
  }

  /** Saves of one session run one after another, so that a repeated save cannot overwrite a later one. */
  async saveSession(peerId: string, changes: ReadonlyMap<string, string | undefined>, ttl: number): Promise<void> {
    const values = [`${Math.ceil(ttl)}`];
    for (const [field, value] of changes) values.push(value === undefined ? 'delete' : 'set', field, value ?? '');
    const save = (): Promise<unknown> => this.run(SAVE_SESSION, [`session:${peerId}`], values);
    const saved = this.sessionSaves.get(peerId)?.then(save, save) ?? save();
    this.sessionSaves.set(peerId, saved);
    try {
      await saved;
    } finally {
      if (this.sessionSaves.get(peerId) === saved) this.sessionSaves.delete(peerId);
    }
  }

  async loadSession(peerId: string): Promise<Map<string, string>> {
    const list: string[] = await this.run(LOAD_SESSION, [`session:${peerId}`], []);
    const fields = new Map<string, string>();
    for (let at = 0; at < list.length; at += 2) fields.set(list[at]!, list[at + 1]!);
    return fields;
  }

  /**
   * Reports an error if Rail 0.1 stored this stream without its `keyPrefix`, because those entries would never be read.
   */
  async checkPrefix(report: (cause: unknown) => void): Promise<void> {
    const { key, fullKey } = this;
    if (!this.dialer.hadNoPrefix) return;
    // This uses the blocking connection, so that the first command on the other one is still a script, which detects a
    // restart. Errors are ignored, because an ACL may forbid the unprefixed key.
    const has = (name: string, field: string): Promise<number> =>
      this.blocking.call(['HEXISTS', `${name}:state`, field]).catch(() => 0);
    // Only the first release wrote a state hash without `run`.
    if (!(await has(key, 'epoch')) || (await has(key, 'run')) || (await has(fullKey, 'epoch'))) return;
    const message =
      `'${fullKey}' starts empty, but '${key}' may hold this program's events: Rail 0.1 lost the keyPrefix with ` +
      'this ioredis. To go on with them, pass a client without keyPrefix, or rename the keys';
    report(new RailError('INVALID_OPTION', message));
  }

  /** Waits up to `BLOCK` milliseconds for entries after an id. */
  async next(after: string, count: number): Promise<RawEntry[]> {
    const command = ['XREAD', 'COUNT', `${count}`, 'BLOCK', `${BLOCK}`, 'STREAMS', this.fullKey, after];
    const reply = await this.blocking.retryIfIdle(() => this.blocking.call(command, BLOCK));
    if (!reply) return [];
    // The reply is an array of pairs in RESP2, and a map in RESP3.
    return Array.isArray(reply) ? reply[0][1] : (Object.values(reply)[0] as RawEntry[]);
  }

  close(): void {
    this.commands.close();
    this.blocking.close();
  }
}
