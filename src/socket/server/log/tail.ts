/** A server's access to the end of the log: it appends entries, and tracks how far it has followed. */
import { randomBytes } from 'node:crypto';
import { WriteQueue } from '../../../delivery/write-queue.js';
import { RoutedEntry } from './entries.js';
import type { LogEntry, LogPosition, SocketLog, StoredEntry } from '../../../internal/socket-log.js';
import { weightOf } from './memory-log.js';

export interface TailListener {
  /** Called for each entry, before the tail moves past it. */
  entry(routed: RoutedEntry): void;
  /** The tail has moved past entries of this total size. */
  progress(weight: number): void;
  /** The tail skipped entries. `epoch` is the epoch that it was in before. */
  gap(epoch: string, reason: string): void;
  error(cause: unknown): void;
}

export class LogTail implements LogPosition {
  epoch = '';
  offset = '';
  /** True while entries are being handed out. Some recipients then have an entry that is past `offset`. */
  isMoving = false;
  /** Identifies this run of this server. */
  readonly id = randomBytes(9).toString('base64');
  readonly writeQueue: WriteQueue<LogEntry, LogPosition>;
  private ids = 0;

  constructor(
    readonly log: SocketLog,
    pendingBytes: number,
    private readonly listener: TailListener,
  ) {
    const store = { name: 'the log', append: (entries: readonly LogEntry[]) => log.append(entries), weightOf };
    this.writeQueue = new WriteQueue(store, pendingBytes, listener.error);
  }

  get position(): LogPosition {
    return { epoch: this.epoch, offset: this.offset };
  }

  nextId(): string {
    return `${this.id}:${++this.ids}`;
  }

  /** Whether this server created the id, with `nextId`. */
  isOwn(id: string): boolean {
    return id.startsWith(`${this.id}:`);
  }

  /** Whether `position` is in this epoch, and the tail has gone past it. */
  isPast(position: LogPosition): boolean {
    return this.isLater(this, position);
  }

  /** Whether two positions are in one epoch, and `a` comes after `b`. */
  isLater(a: LogPosition, b: LogPosition): boolean {
    return a.epoch === b.epoch && a.offset !== b.offset && this.log.compare(a.offset, b.offset) > 0;
  }

  async open(): Promise<void> {
    // A log may call its follower before `open` has resolved with the starting position.
    let deferred: (() => void)[] | undefined = [];
    const whenOpen = (action: () => void): void => void (deferred ? deferred.push(action) : action());
    ({ epoch: this.epoch, offset: this.offset } = await this.log.open({
      entries: (entries) => whenOpen(() => this.follow(entries)),
      gap: (position, reason) => whenOpen(() => this.jump(position, reason)),
      error: this.listener.error,
    }));
    deferred.forEach((action) => action());
    deferred = undefined;
  }

  private follow(entries: readonly StoredEntry[]): void {
    let weight = 0;
    this.isMoving = true;
    for (const entry of entries) {
      this.listener.entry(new RoutedEntry(entry));
      this.offset = entry.offset;
      weight += weightOf(entry);
    }
    this.isMoving = false;
    this.listener.progress(weight);
  }

  private jump({ epoch, offset }: LogPosition, reason: string): void {
    const before = this.epoch;
    this.epoch = epoch;
    this.offset = offset;
    if (this.writeQueue.written?.epoch !== epoch) this.writeQueue.written = undefined;
    this.listener.gap(before, reason);
  }
}
