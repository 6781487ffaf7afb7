/** The rows that a list shows, and what it keeps of its past for clients that are slow or were disconnected. */
import { randomBytes } from 'node:crypto';
import type { EditPage, RowDiff } from './edit-pages.js';
import { memoryOf, totalMemoryOf, type EncodedRow } from './sorted-rows.js';

/** Updates are kept until they outgrow the list, which is then cheaper to send whole, but at least up to this size. */
const MIN_BYTES = 32 * 1024;

const POINTER_BYTES = 8;

/** The rows of one version, shared by all the clients that are being sent that version whole. */
export interface PinnedRows {
  readonly version: number;
  /** `undefined` once the history has given them up. Their readers then start again. */
  rows: readonly EncodedRow[] | undefined;
  readers: number;
  readonly memory: number;
  /** The history's `replacedBytes` when these rows were current. */
  readonly replacedBefore: number;
}

export class UpdateHistory {
  readonly epoch = randomBytes(9).toString('base64');
  version = 0;
  /** Each update, by the version that it applies to. */
  private readonly updates = new Map<number, EditPage[]>();
  private updateBytes = 0;
  private readonly pins = new Map<number, PinnedRows>();
  /** A running total of the memory of rows that have left the list. Pinned versions keep those rows alive. */
  private replacedBytes = 0;

  /** `onResize` is called when `bytes` may have changed. */
  constructor(
    private rows: readonly EncodedRow[],
    private readonly diff: RowDiff,
    private readonly onResize: () => void,
  ) {}

  /** The memory that it holds besides the current rows. */
  get bytes(): number {
    let bytes = this.updateBytes;
    for (const { rows, memory, replacedBefore } of this.pins.values()) {
      if (rows !== this.rows)
        bytes += rows!.length * POINTER_BYTES + Math.min(memory, this.replacedBytes - replacedBefore);
    }
    return bytes;
  }

  show(rows: EncodedRow[]): void {
    const pages = this.diff(this.rows, rows);
    if (this.pins.size) {
      const kept = new Set(rows);
      for (const row of this.rows) if (!kept.has(row)) this.replacedBytes += memoryOf(row);
    }
    this.rows = rows;
    if (pages.length) {
      this.updates.set(this.version++, pages);
      this.updateBytes += totalMemoryOf(pages);
      if (this.updateBytes > MIN_BYTES) this.trim(Math.max(MIN_BYTES, totalMemoryOf(rows)));
    }
    this.onResize();
  }

  /** Returns the update that follows `version`, if it is still kept. */
  after(version: number): EditPage[] | undefined {
    return this.updates.get(version);
  }

  /** Keeps the current rows until `unpin`, however the list changes. */
  pin(): PinnedRows {
    const { version, rows, replacedBytes: replacedBefore } = this;
    const pin = this.pins.get(version) ?? { version, rows, readers: 0, memory: totalMemoryOf(rows), replacedBefore };
    pin.readers++;
    this.pins.set(version, pin);
    return pin;
  }

  unpin(pin: PinnedRows): void {
    if (--pin.readers || !pin.rows) return;
    this.pins.delete(pin.version);
    this.onResize();
  }

  /** Frees all that `bytes` counts. Clients that needed it are sent the current rows instead. */
  shed(): void {
    this.updates.clear();
    this.updateBytes = 0;
    for (const pin of this.pins.values()) {
      if (pin.rows === this.rows) continue;
      pin.rows = undefined;
      this.pins.delete(pin.version);
    }
  }

  close(): void {
    this.rows = [];
    this.shed();
  }

  /** Drops the oldest updates, but never the latest. */
  private trim(room: number): void {
    while (this.updateBytes > room && this.updates.size > 1) {
      const oldest = this.version - this.updates.size;
      this.updateBytes -= totalMemoryOf(this.updates.get(oldest)!);
      this.updates.delete(oldest);
    }
  }
}
