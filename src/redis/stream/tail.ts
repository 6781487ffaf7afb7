/** Reads a stream's new entries as they arrive, reconnects after failures, and reports entries that were lost. */
import { RetryLoop } from '../../delivery/retry/retry-loop.js';
import { nextTurn } from '../../util/time.js';
import {
  compareOffsets,
  parseEntry,
  isSamePosition,
  type StreamEntry,
  type StreamPosition,
  type RawEntry,
} from './format.js';
import { PAGE_BYTES } from './scripts.js';
import type { RedisStream } from './stream.js';

const PAGE_ENTRIES = 1000;

export interface StreamTailListener {
  entries(entries: StreamEntry[]): void;
  /** Entries were lost. Reading continues after `position`. */
  gap(position: StreamPosition, reason: 'trimmed' | 'reset'): void;
  error(cause: unknown): void;
  /** These two are called before and after each page, even an empty one. `beforePage` can delay the page. */
  beforePage?(position: StreamPosition): Promise<void>;
  afterPage?(position: StreamPosition, hadEntries: boolean): void;
}

export class StreamTail {
  private readonly retryLoop: RetryLoop;
  private position!: StreamPosition;
  /** The id of the last entry read, which may be another program's. */
  private cursor!: string;
  private pageSize = 16;
  private mustCheck = false;
  private readonly onPage: ((wasEmpty: boolean) => void)[] = [];

  constructor(
    private readonly stream: RedisStream,
    private readonly listener: StreamTailListener,
  ) {
    this.retryLoop = new RetryLoop((cause) => listener.error(cause));
  }

  /**
   * Starts at the stream's current end, and resolves with that position. `prepare` is awaited before anything is read.
   */
  async start(prepare?: (position: StreamPosition) => Promise<void>): Promise<StreamPosition> {
    const { end, tip } = await this.stream.state();
    this.position = end;
    this.cursor = tip;
    await prepare?.(end);
    // Reading starts a turn later, so that the caller can add listeners first.
    void nextTurn().then(() => this.retryLoop.repeat(() => this.step()));
    return end;
  }

  get stopped(): boolean {
    return this.retryLoop.stopped;
  }

  stop(): void {
    this.retryLoop.stop();
    this.wake(true);
  }

  /** Resolves once every entry that is in the stream now has been read, or reading has stopped. */
  async catchUp(): Promise<void> {
    let tip = '';
    await this.retryLoop.once(async () => void ({ tip } = await this.stream.state()));
    // The last entry may be deleted before it is read, so empty reads end the wait too. It takes two, because the first
    // may have been answered before that entry was written.
    for (let empty = 0; empty < 2 && !this.stopped && !(this.cursor && compareOffsets(this.cursor, tip) >= 0);) {
      if (await new Promise<boolean>((resolve) => this.onPage.push(resolve))) empty++;
    }
  }

  private wake(wasEmpty: boolean): void {
    for (const resolve of this.onPage.splice(0)) resolve(wasEmpty);
  }

  private async step(): Promise<void> {
    const { mustCheck, pageSize } = this;
    // These values stay if the read fails. The page shrinks, because a page too large to arrive in time would fail
    // again.
    this.mustCheck = true;
    this.pageSize = Math.ceil(pageSize / 4);
    if (mustCheck) await this.check();
    const page = await this.stream.next(this.cursor, pageSize);
    this.mustCheck = !page.length;
    this.pageSize = pageSize;
    if (this.listener.beforePage) await this.listener.beforePage(this.position);
    if (page.length && !this.stopped) this.take(page);
    // If a listener has stopped the reader, part of the page was not delivered, so the position must not be saved.
    if (!this.stopped) this.listener.afterPage?.(this.position, page.length > 0);
    this.wake(!page.length);
  }

  /** Detects lost entries at the end of the stream, where no later entry would reveal them. */
  private async check(): Promise<void> {
    const { end, tip } = await this.stream.state();
    if (this.retryLoop.stopped || compareOffsets(tip, this.cursor) > 0 || isSamePosition(end, this.position)) return;
    this.cursor = tip;
    this.skipTo(end);
  }

  private take(page: RawEntry[]): void {
    let entries: StreamEntry[] = [];
    let bytes = 0;
    for (const raw of page) {
      const entry = parseEntry(raw);
      const { offset, after, body } = entry;
      if (after && !isSamePosition(after, this.position)) {
        this.listener.entries(entries);
        entries = [];
        this.skipTo(after);
      }
      if (after) this.position = { epoch: after.epoch, offset };
      this.cursor = offset;
      bytes += body?.length ?? 0;
      entries.push(entry);
    }
    this.pageSize = Math.min(PAGE_ENTRIES, 4 * this.pageSize, Math.ceil((page.length * PAGE_BYTES) / bytes));
    this.listener.entries(entries);
  }

  private skipTo(position: StreamPosition): void {
    const isReset = position.epoch !== this.position.epoch || compareOffsets(position.offset, this.position.offset) < 0;
    this.position = position;
    this.listener.gap(position, isReset ? 'reset' : 'trimmed');
  }
}
