/** A server's end of the log: it writes there, and knows how far it has followed. */
import { randomBytes } from 'node:crypto';
import { WriteQueue } from '../../../delivery/write-queue.js';
import { Parcel } from './entries.js';
import type { LogEntry, LogPosition, SocketLog, StoredEntry } from '../../../internal/socket-log.js';
import { weightOf } from './memory-log.js';

export interface TailListener {
  /** Called for each entry, before the tail moves past it. */
  entry(parcel: Parcel): void;
  /** The tail has passed entries of this weight. */
  progress(weight: number): void;
  /** The tail has jumped from a position in `epoch`. */
  gap(epoch: string, reason: string): void;
  error(cause: unknown): void;
}

export class Tail implements LogPosition {
  epoch = '';
  offset = '';
  /** While true, some recipients have had an entry that is past `offset`. */
  isMoving = false;
  /** Names this run of this server. */
  readonly id = randomBytes(9).toString('base64');
  readonly journal: WriteQueue<LogEntry, LogPosition>;
  private ids = 0;

  constructor(
    readonly log: SocketLog,
    pendingBytes: number,
    private readonly listener: TailListener,
  ) {
    const store = { name: 'the log', append: (entries: readonly LogEntry[]) => log.append(entries), weightOf };
    this.journal = new WriteQueue(store, pendingBytes, listener.error);
  }

  get position(): LogPosition {
    return { epoch: this.epoch, offset: this.offset };
  }

  nextId(): string {
    return `${this.id}:${++this.ids}`;
  }

  /** Whether `nextId` gave this id. */
  isOwn(id: string): boolean {
    return id.startsWith(`${this.id}:`);
  }

  /** Whether `position` is in this epoch, and the tail has gone past it. */
  isPast({ epoch, offset }: LogPosition): boolean {
    return epoch === this.epoch && offset !== this.offset && this.log.compare(offset, this.offset) < 0;
  }

  async open(): Promise<void> {
    // A log may call its follower before it has said where that starts.
    let early: (() => void)[] | undefined = [];
    const inTurn = (action: () => void): void => void (early ? early.push(action) : action());
    ({ epoch: this.epoch, offset: this.offset } = await this.log.open({
      entries: (entries) => inTurn(() => this.follow(entries)),
      gap: (position, reason) => inTurn(() => this.jump(position, reason)),
      error: this.listener.error,
    }));
    early.forEach((action) => action());
    early = undefined;
  }

  private follow(entries: readonly StoredEntry[]): void {
    let weight = 0;
    this.isMoving = true;
    for (const entry of entries) {
      this.listener.entry(new Parcel(entry));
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
    if (this.journal.written?.epoch !== epoch) this.journal.written = undefined;
    this.listener.gap(before, reason);
  }
}
