/** Rows as a server holds them: encoded once, in sorted arrays that are replaced instead of edited. */
import { encode } from '../../../codec/codec.js';

/** A value that sorts, by `<`, as its column does. `null` sorts last. */
export type SortKey = number | bigint | string | null;

export interface EncodedRow {
  /** The `order` column, if there is one, and then the primary key. Empty where the source gives the order. */
  readonly sortKeys: readonly SortKey[];
  /** Identifies the row where its sort keys cannot be compared. */
  readonly id: string | undefined;
  readonly text: string;
  /** The size of `text` in UTF-8. */
  readonly bytes: number;
}

/** One version of a row that was added (`weight` 1) or removed (-1). */
export interface RowDelta {
  readonly row: EncodedRow;
  readonly weight: number;
  readonly xid: number;
}

type Sortable = Pick<EncodedRow, 'sortKeys'>;

export type RowComparator = (a: Sortable, b: Sortable) => number;

/** Roughly the memory that a row takes besides its text. */
export const ROW_OVERHEAD = 150;

export function encodeRow(sortKeys: readonly SortKey[], row: unknown, id?: string): EncodedRow {
  const text = encode(row);
  return { sortKeys, id, text, bytes: Buffer.byteLength(text) };
}

/** One character outside Latin-1 makes the engine store the whole string with two bytes for each. */
export const memoryOf = ({ text, bytes }: { text: string; bytes: number }): number =>
  ROW_OVERHEAD + (bytes === text.length ? bytes : 2 * text.length);

export const totalMemoryOf = (rows: readonly { text: string; bytes: number }[]): number =>
  rows.reduce((sum, row) => sum + memoryOf(row), 0);

export function ascending({ sortKeys: first }: Sortable, { sortKeys: second }: Sortable): number {
  for (let at = 0; at < first.length; at++) {
    const a = first[at]!;
    const b = second[at]!;
    if (a === b) continue;
    if (a === null || b === null) return a === null ? 1 : -1;
    if (a < b) return -1;
    if (a > b) return 1;
  }
  return 0;
}

export const descending: RowComparator = (a, b) => ascending(b, a);

/** The first index, from `low` on, whose row does not sort before `row`. */
function search(
  rows: readonly EncodedRow[],
  row: EncodedRow,
  low: number,
  compare: (a: EncodedRow, b: EncodedRow) => number,
): number {
  let high = rows.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compare(rows[middle]!, row) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Adds `deltas` to `rows`. It is a sum, so their order does not matter: triggers and deferred keys can report one
 * row's changes out of order. Returns `undefined` if they do not add up, which means that a change was missed.
 */
export function merge(
  rows: readonly EncodedRow[],
  deltas: RowDelta[],
  compare: (a: EncodedRow, b: EncodedRow) => number,
): EncodedRow[] | undefined {
  deltas.sort((a, b) => compare(a.row, b.row));
  const merged: EncodedRow[] = [];
  const counts = new Map<string, number>();
  let taken = 0;
  for (let from = 0, to = 0; from < deltas.length; from = to) {
    const place = deltas[from]!.row;
    for (const found = search(rows, place, taken, compare); taken < found;) merged.push(rows[taken++]!);
    const current = taken < rows.length && !compare(rows[taken]!, place) ? rows[taken++] : undefined;

    counts.clear();
    if (current) counts.set(current.text, 1);
    for (; to < deltas.length && !compare(deltas[to]!.row, place); to++) {
      const { row, weight } = deltas[to]!;
      const count = (counts.get(row.text) ?? 0) + weight;
      if (count) counts.set(row.text, count);
      else counts.delete(row.text);
    }
    if (counts.size > 1) return;
    for (const [text, count] of counts) {
      if (count !== 1) return;
      let at = to - 1;
      while (at > from && deltas[at]!.row.text !== text) at--;
      merged.push(text === current?.text ? current : deltas[at]!.row);
    }
  }
  while (taken < rows.length) merged.push(rows[taken++]!);
  return merged;
}
