/** Gathers the rows of a load, and refuses the load as soon as it exceeds a limit. */
import { overLimit } from '../failure.js';
import { memoryOf, ROW_OVERHEAD, type EncodedRow } from '../views/sorted-rows.js';

/** The limits on the rows of one list. */
export interface RowLimits {
  list: string;
  rows: number;
  listBytes: number;
  /** The largest row that fits in a frame. */
  rowBytes: number;
}

/** A query may read this many times its list's limits, because its function can combine rows before it returns them. */
const RAW_BYTES_FACTOR = 2;
const RAW_ROWS_FACTOR = 4;

/** Room for the driver's own messages, which matters under small limits. */
const RAW_SLACK_BYTES = 64 * 1024;
const RAW_SLACK_ROWS = 1000;

/** The memory of one parsed object, which may be only two bytes as JSON. */
const OBJECT_OVERHEAD = 64;

/** Throws `TOO_LARGE` unless a list may have `count` rows of `bytes` in all, one of which has `rowBytes`. */
export function checkRows(limits: RowLimits, count: number, bytes: number, rowBytes: number): void {
  const { list } = limits;
  if (count > limits.rows) throw overLimit('TOO_LARGE', list, `has more than ${limits.rows} rows`);
  if (rowBytes > limits.rowBytes) throw overLimit('TOO_LARGE', list, 'has a row that is larger than a frame');
  if (bytes > limits.listBytes) throw overLimit('TOO_LARGE', list, `has more than ${limits.listBytes} bytes`);
}

export class RowCollector {
  rows: EncodedRow[] = [];
  /**
   * Whether a size limit stopped the load of a window's spare rows, so that the table may have more. See
   * ../views/row-set.ts.
   */
  isPartial = false;
  private bytes = 0;
  private memory = 0;

  /** `charge` gets the memory that the load holds, and throws if that does not fit. */
  constructor(
    readonly limits: RowLimits,
    private readonly charge: (bytes: number) => void,
  ) {}

  /**
   * Takes the next row, or `undefined` for one that was too large to read. Rows after the first `shown` are a window's
   * spares, which are simply left out at a limit. Returns whether there is room for another.
   */
  add(row: EncodedRow | undefined, shown = Infinity): boolean {
    const rowBytes = row?.bytes ?? Infinity;
    const bytes = this.bytes + rowBytes;
    if (this.rows.length < shown) checkRows(this.limits, this.rows.length + 1, bytes, rowBytes);
    else if (bytes > this.limits.listBytes) this.isPartial = true;
    if (this.isPartial) return false;
    this.charge((this.memory += memoryOf(row!)));
    this.bytes = bytes;
    this.rows.push(row!);
    return true;
  }

  /** Checks the running totals of a result that a driver is still receiving. Throws if they are too large. */
  expect(bytes: number, count: number, objects: number): void {
    const rows = (count - RAW_SLACK_ROWS) / RAW_ROWS_FACTOR;
    checkRows(this.limits, rows, (bytes - RAW_SLACK_BYTES) / RAW_BYTES_FACTOR, 0);
    this.charge(Math.max(0, bytes + count * ROW_OVERHEAD + objects * OBJECT_OVERHEAD - RAW_SLACK_BYTES));
  }

  clear(): void {
    this.rows = [];
    this.isPartial = false;
    this.bytes = this.memory = 0;
  }
}
