/** Follows a stream from its present end, through lost connections, and tells when entries were missed. */
import { RetryLoop } from '../../delivery/retry/retry-loop.js';
import { nextTurn } from '../../util/time.js';
import { compareOffsets, entryOf, isSame, type Entry, type Position, type RawEntry } from './format.js';
import { PAGE_BYTES } from './scripts.js';
import type { Stream } from './stream.js';

const PAGE_ENTRIES = 1000;

export interface Follower {
  entries(entries: Entry[]): void;
  /** What follows comes after `position`. */
  gap(position: Position, reason: 'trimmed' | 'reset'): void;
  error(cause: unknown): void;
  /** These two come around each page, also an empty one. The first may hold it back. */
  beforePage?(position: Position): Promise<void>;
  afterPage?(position: Position, hadEntries: boolean): void;
}

export class Tail {
  private readonly retrier: RetryLoop;
  private position!: Position;
  /** The id of the last entry read, which may be another program's. */
  private cursor!: string;
  private pageSize = 16;
  private mustCheck = false;
  private readonly onPage: ((wasEmpty: boolean) => void)[] = [];

  constructor(
    private readonly stream: Stream,
    private readonly follower: Follower,
  ) {
    this.retrier = new RetryLoop((cause) => follower.error(cause));
  }

  /** Resolves with where it starts. `prepare` is given that before anything is read. */
  async start(prepare?: (position: Position) => Promise<void>): Promise<Position> {
    const { end, tip } = await this.stream.state();
    this.position = end;
    this.cursor = tip;
    await prepare?.(end);
    // Whoever awaits the start gets to add listeners first.
    void nextTurn().then(() => this.retrier.repeat(() => this.step()));
    return end;
  }

  get stopped(): boolean {
    return this.retrier.stopped;
  }

  stop(): void {
    this.retrier.stop();
    this.wake(true);
  }

  /** Resolves once it has taken all that the stream holds by now, or is stopped. */
  async catchUp(): Promise<void> {
    let tip = '';
    await this.retrier.once(async () => void ({ tip } = await this.stream.state()));
    // The tip may be deleted before it is read. The first empty read may have ended before it was written.
    for (let empty = 0; empty < 2 && !this.stopped && !(this.cursor && compareOffsets(this.cursor, tip) >= 0);) {
      if (await new Promise<boolean>((resolve) => this.onPage.push(resolve))) empty++;
    }
  }

  private wake(wasEmpty: boolean): void {
    for (const resolve of this.onPage.splice(0)) resolve(wasEmpty);
  }

  private async step(): Promise<void> {
    const { mustCheck, pageSize } = this;
    // These hold if the read fails, which a page that is too large to arrive in time would make it do again.
    this.mustCheck = true;
    this.pageSize = Math.ceil(pageSize / 4);
    if (mustCheck) await this.check();
    const page = await this.stream.next(this.cursor, pageSize);
    this.mustCheck = !page.length;
    this.pageSize = pageSize;
    if (this.follower.beforePage) await this.follower.beforePage(this.position);
    if (page.length && !this.stopped) this.take(page);
    // A listener that stops it leaves the rest of the page untaken.
    if (!this.stopped) this.follower.afterPage?.(this.position, page.length > 0);
    this.wake(!page.length);
  }

  /** Finds a loss that no later entry is there to show. */
  private async check(): Promise<void> {
    const { end, tip } = await this.stream.state();
    if (this.retrier.stopped || compareOffsets(tip, this.cursor) > 0 || isSame(end, this.position)) return;
    this.cursor = tip;
    this.jump(end);
  }

  private take(page: RawEntry[]): void {
    let entries: Entry[] = [];
    let bytes = 0;
    for (const raw of page) {
      const entry = entryOf(raw);
      const { offset, after, body } = entry;
      if (after && !isSame(after, this.position)) {
        this.follower.entries(entries);
        entries = [];
        this.jump(after);
      }
      if (after) this.position = { epoch: after.epoch, offset };
      this.cursor = offset;
      bytes += body?.length ?? 0;
      entries.push(entry);
    }
    this.pageSize = Math.min(PAGE_ENTRIES, 4 * this.pageSize, Math.ceil((page.length * PAGE_BYTES) / bytes));
    this.follower.entries(entries);
  }

  private jump(position: Position): void {
    const isReset = position.epoch !== this.position.epoch || compareOffsets(position.offset, this.position.offset) < 0;
    this.position = position;
    this.follower.gap(position, isReset ? 'reset' : 'trimmed');
  }
}
