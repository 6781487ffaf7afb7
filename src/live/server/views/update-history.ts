/** The rows that a list shows, and its latest updates, for clients that are slow or were cut off. */
import { randomBytes } from 'node:crypto';
import { sizeOf, type RowComparator, type EncodedRow } from './sorted-rows.js';
import { diff, ENVELOPE, pagesOf, type EditPage } from '../subscriptions/update-pages.js';

/** Updates are kept up to the size of the list, past which a reload is cheaper, and at least up to this. */
const MIN_BYTES = 32 * 1024;

const costOf = (pages: EditPage[]): number => pages.reduce((sum, { bytes }) => sum + bytes + ENVELOPE, 0);

export class UpdateHistory {
  readonly epoch = randomBytes(9).toString('base64');
  version = 0;
  private updates: EditPage[][] = [];
  private bytes = 0;
  /** Held for a moment only, for the clients that open the list together. */
  private loaded: EditPage[] | undefined;

  constructor(
    private rows: readonly EncodedRow[],
    private readonly compare: RowComparator,
    private readonly bodyBytes: number,
  ) {}

  show(rows: readonly EncodedRow[]): void {
    const pages = diff(this.rows, rows, this.compare, this.bodyBytes);
    this.rows = rows;
    if (!pages.length) return;
    this.loaded = undefined;
    this.version++;
    this.updates.push(pages);
    this.bytes += costOf(pages);
    if (this.bytes <= MIN_BYTES) return;
    const room = Math.max(MIN_BYTES, sizeOf(rows));
    while (this.bytes > room && this.updates.length > 1) this.bytes -= costOf(this.updates.shift()!);
  }

  /** The update that follows `version`, if it is still kept. */
  after(version: number): EditPage[] | undefined {
    return this.updates[this.updates.length - (this.version - version)];
  }

  whole(): EditPage[] {
    if (!this.loaded) setImmediate(() => (this.loaded = undefined));
    return (this.loaded ??= pagesOf(this.rows, this.bodyBytes));
  }
}
