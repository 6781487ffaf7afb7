/**
 * Reads the log for the connections that are behind its tail. They take turns, all who stand within a page share
 * that page, and the work is done in slices, so that any number may resume at once.
 */
import { nextTurn, now } from '../../../util/time.js';
import type { Parcel } from './entries.js';
import type { LogPosition } from '../../../internal/socket-log.js';
import { Page } from './log-page.js';
import type { Tail } from './tail.js';

const PAGE = 1000;

/** Milliseconds of work before the event loop gets a turn. */
const SLICE = 5;

export interface Reader extends Readonly<LogPosition> {
  /** Takes what is past its position. Returns false if it stopped because `now()` had passed `until`. */
  read(page: Page, until: number): boolean;
  /** Nothing followed its position when the tail was at `tail`. */
  reachEnd(tail: LogPosition): void;
  /** The log does not reach back to its position. */
  skip(reason: string): void;
  /** The log cannot be read. */
  fail(): void;
}

export class Replay {
  /** Whoever has waited longest is first. */
  private readonly readers = new Set<Reader>();
  private running = false;
  private until = 0;

  constructor(
    private readonly tail: Tail,
    private readonly channelOf: (parcel: Parcel) => string | undefined,
    private readonly report: (cause: unknown) => void,
  ) {}

  /** Serves a reader until it is deleted. */
  add(reader: Reader): void {
    this.readers.add(reader);
    if (!this.running) void this.run();
  }

  delete(reader: Reader): void {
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
    const page = new Page(entries!, this.channelOf);
    const isWithin = ({ epoch, offset }: Reader): boolean =>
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

  private readersAt({ epoch, offset }: LogPosition): Reader[] {
    return [...this.readers].filter((reader) => reader.epoch === epoch && reader.offset === offset);
  }

  private requeue(reader: Reader): void {
    if (this.readers.delete(reader)) this.readers.add(reader);
  }
}
