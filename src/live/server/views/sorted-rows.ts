/** Rows as a server holds them: encoded once, in sorted arrays that are replaced and never edited. */
import type { Row } from '../../../records/types.js';
import { encode } from '../../../codec/codec.js';

/** A value that sorts, by `<`, as its column does. `null` sorts last. */
export type SortKey = number | bigint | string | null;

export interface EncodedRow {
  /** Its place: the `order` column, if there is one, then the key. */
  readonly sortKeys: readonly SortKey[];
  readonly text: string;
  readonly bytes: number;
}

/** One version of a row that has come (1) or gone (-1). */
export interface RowDelta {
  readonly entry: EncodedRow;
  readonly weight: number;
  readonly xid: number;
}

export type RowComparator = (a: EncodedRow, b: EncodedRow) => number;

export function encodeRow(ranks: SortKey[], row: Row): EncodedRow {
  const text = encode(row);
  return { sortKeys: ranks, text, bytes: Buffer.byteLength(text) };
}

export function ascending({ sortKeys: first }: EncodedRow, { sortKeys: second }: EncodedRow): number {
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

export const sizeOf = (entries: readonly EncodedRow[]): number => entries.reduce((sum, { bytes }) => sum + bytes, 0);

/** The first index, from `low` on, whose entry does not sort before `entry`. */
function search(rows: readonly EncodedRow[], entry: EncodedRow, low: number, compare: RowComparator): number {
  let high = rows.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compare(rows[middle]!, entry) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Adds `deltas` to `rows`. It is a sum, so their order does not matter: triggers and deferred keys can report one
 * row's changes out of order. Returns nothing if they do not add up, which means that a change was missed.
 */
export function merge(
  rows: readonly EncodedRow[],
  deltas: RowDelta[],
  compare: RowComparator,
): EncodedRow[] | undefined {
  deltas.sort((a, b) => compare(a.entry, b.entry));
  const merged: EncodedRow[] = [];
  const counts = new Map<string, number>();
  let taken = 0;
  for (let from = 0, to = 0; from < deltas.length; from = to) {
    const place = deltas[from]!.entry;
    for (const found = search(rows, place, taken, compare); taken < found;) merged.push(rows[taken++]!);
    const current = taken < rows.length && !compare(rows[taken]!, place) ? rows[taken++] : undefined;

    counts.clear();
    if (current) counts.set(current.text, 1);
    for (; to < deltas.length && !compare(deltas[to]!.entry, place); to++) {
      const { entry, weight } = deltas[to]!;
      const count = (counts.get(entry.text) ?? 0) + weight;
      if (count) counts.set(entry.text, count);
      else counts.delete(entry.text);
    }
    if (counts.size > 1) return;
    for (const [text, count] of counts) {
      if (count !== 1) return;
      let at = to - 1;
      while (at > from && deltas[at]!.entry.text !== text) at--;
      merged.push(text === current?.text ? current : deltas[at]!.entry);
    }
  }
  while (taken < rows.length) merged.push(rows[taken++]!);
  return merged;
}
