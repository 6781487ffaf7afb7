/**
 * Reads the log for connections that have fallen behind. Readers are served round-robin, and those within the same page
 * share one read. The work is done in short slices, so any number of clients can resume at once.
 */
import { nextTurn, now } from '../../../util/time.js';
import type { RoutedEntry } from './entries.js';
import type { LogPosition } from '../../../internal/socket-log.js';
import { LogPage } from './log-page.js';
import type { LogTail } from './tail.js';

const PAGE = 1000;

/** Milliseconds of work before the event loop gets a turn. */
const SLICE = 5;

export interface ReplayReader extends Readonly<LogPosition> {
  /**
   * Sends the entries after the reader's position. Returns false if it stopped early because `now()` passed `until`.
   */
  read(page: LogPage, until: number): boolean;
  /** The reader has caught up: no entry followed its position when the log ended at `tail`. */
  reachEnd(tail: LogPosition): void;
  /** The log does not reach back to its position. */
  skip(reason: string): void;
  /** The log cannot be read. */
  fail(): void;
}

export class LogReplay {
  /** The waiting readers, oldest first. */
  private readonly readers = new Set<ReplayReader>();
  private running = false;
  private until = 0;

  constructor(
    private readonly tail: LogTail,
    private readonly channelOf: (routed: RoutedEntry) => string | undefined,
    private readonly report: (cause: unknown) => void,
  ) {}

  /** Serves a reader until it is deleted. */
  add(reader: ReplayReader): void {
    this.readers.add(reader);
    if (!this.running) void this.run();
  }

  delete(reader: ReplayReader): void {
    this.readers.delete(reader);
  }

  private async run(): Promise<void> {
    this.running = true;
    for (const reader of this.readers) {
      const from = { epoch: reader.epoch, offset: reader.offset };
      try {
        await this.serve(from);
      } catch (cause) {
        const failed = this.readersAt(from);
        failed.forEach((each) => each.fail());
        if (failed.length) this.report(cause);
      }
      this.requeue(reader);
    }
    this.running = false;
  }

  private async serve(from: LogPosition): Promise<void> {
    const { log, position } = this.tail;
    const entries = await log.read(from, PAGE);
    const last = entries?.[entries.length - 1];
    if (now() > this.until) await this.pause();
    if (!last) {
      for (const reader of this.readersAt(from)) {
        if (entries) reader.reachEnd(position);
        else reader.skip('The client fell further behind than the log reaches');
        this.requeue(reader);
      }
      return;
    }
    const page = new LogPage(entries!, this.channelOf);
    const isWithin = ({ epoch, offset }: ReplayReader): boolean =>
      epoch === from.epoch && log.compare(offset, from.offset) >= 0 && log.compare(offset, last.offset) < 0;
    for (const reader of [...this.readers].filter(isWithin)) {
      while (this.readers.has(reader) && isWithin(reader) && !reader.read(page, this.until)) await this.pause();
      this.requeue(reader);
    }
  }

  private async pause(): Promise<void> {
    await nextTurn();
    this.until = now() + SLICE;
  }

  private readersAt({ epoch, offset }: LogPosition): ReplayReader[] {
    return [...this.readers].filter((reader) => reader.epoch === epoch && reader.offset === offset);
  }

  private requeue(reader: ReplayReader): void {
    if (this.readers.delete(reader)) this.readers.add(reader);
  }
}
