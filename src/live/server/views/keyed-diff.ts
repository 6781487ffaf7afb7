/** Compares two lists whose order only the database knows. */
import { PageBuilder, type EditPage } from './edit-pages.js';
import type { EncodedRow } from './sorted-rows.js';

const identityOf = ({ id, text }: EncodedRow): string => id ?? text;

/** Returns the positions of a longest increasing subsequence of `values`, ignoring negative values. */
function longestIncreasing(values: readonly number[]): number[] {
  /** For each length, the position of the least value that ends a subsequence of that length. */
  const ends: number[] = [];
  const previous = new Int32Array(values.length);
  values.forEach((value, position) => {
    if (value < 0) return;
    let [low, high] = [0, ends.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (values[ends[middle]!]! < value) low = middle + 1;
      else high = middle;
    }
    previous[position] = ends[low - 1] ?? -1;
    ends[low] = position;
  });
  const positions: number[] = [];
  for (let at = ends[ends.length - 1] ?? -1; at >= 0; at = previous[at]!) positions.push(at);
  return positions;
}

/** For each row of `after`, returns the index of the same row in `before`, or -1. Repeated rows pair up in order. */
function matchRows(before: readonly EncodedRow[], after: readonly EncodedRow[]): number[] {
  const indexes = new Map<string, number[]>();
  for (let index = before.length - 1; index >= 0; index--) {
    const identity = identityOf(before[index]!);
    const same = indexes.get(identity);
    if (same) same.push(index);
    else indexes.set(identity, [index]);
  }
  return after.map((row) => indexes.get(identityOf(row))?.pop() ?? -1);
}

/**
 * Rows are matched by their `id`, or else by their content, and as many as possible stay where they are. Each row of
 * `after` that is unchanged is replaced with the old object, so that the two lists share its memory.
 */
export function diffByKey(before: readonly EncodedRow[], after: EncodedRow[], bodyBytes: number): EditPage[] {
  const reuse = (from: number, to: number): boolean => {
    const [old, next] = [before[from]!, after[to]!];
    const isSame = old.text === next.text && old.id === next.id;
    if (isSame) after[to] = old;
    return isSame;
  };
  let [start, oldEnd, newEnd] = [0, before.length, after.length];
  while (start < oldEnd && start < newEnd && reuse(start, start)) start++;
  while (start < oldEnd && start < newEnd && reuse(oldEnd - 1, newEnd - 1)) [oldEnd, newEnd] = [oldEnd - 1, newEnd - 1];

  const origins = matchRows(before.slice(start, oldEnd), after.slice(start, newEnd));
  const staying = new Set(longestIncreasing(origins).map((position) => origins[position]!));
  const builder = new PageBuilder(bodyBytes);
  for (let origin = 0, kept = start; origin < oldEnd - start; origin++) {
    if (staying.has(origin)) kept++;
    else builder.remove(kept);
  }
  origins.forEach((origin, position) => {
    const index = start + position;
    const isSame = origin >= 0 && reuse(start + origin, index);
    if (!staying.has(origin)) builder.put(index, 0, after[index]!);
    else if (!isSame) builder.put(index, 1, after[index]!);
  });
  return builder.finish();
}
