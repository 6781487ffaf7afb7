/** Applies a server's edits to the rows that a client holds. */
import type { Edit } from '../protocol.js';

/** A list's rows in two parallel arrays, so that publishing a new state only has to copy one flat array. */
export interface RowArrays {
  rows: unknown[];
  /** Each row as it arrived, before decoding. For plain JSON data, this is the same object as the row. */
  encoded: unknown[];
}

function deepFreeze(value: unknown): unknown {
  // Freezing a typed array throws.
  if (typeof value === 'object' && !Object.isFrozen(value) && !ArrayBuffer.isView(value)) {
    Object.values(Object.freeze(value!)).forEach(deepFreeze);
  }
  return value;
}

/**
 * Applies edits in place. With `isFullLoad`, the edits replace all the rows. A row that is removed and inserted again
 * unchanged keeps its identity, so that a UI does not render it again.
 */
export function applyEdits(
  { rows, encoded }: RowArrays,
  edits: Edit[],
  isFullLoad: boolean,
  decode: (json: unknown) => unknown,
): void {
  const removedByJson = new Map<string, unknown>();
  function remove(index: number, count: number): void {
    const removed = rows.splice(index, count);
    encoded.splice(index, count).forEach((json, at) => removedByJson.set(JSON.stringify(json), removed[at]));
  }
  if (isFullLoad) remove(0, rows.length);

  for (const [index, removes, json] of edits) {
    if (removes === undefined) {
      remove(index, 1);
      continue;
    }
    const row = (removedByJson.size && removedByJson.get(JSON.stringify(json))) || deepFreeze(decode(json));
    if (removes || index === rows.length) {
      rows[index] = row;
      encoded[index] = json;
    } else {
      rows.splice(index, 0, row);
      encoded.splice(index, 0, json);
    }
  }
}

/** Returns `previous` if it has the same rows as `next`, and otherwise `next`, frozen. */
export const reuseIfEqual = <Row>(previous: readonly Row[], next: Row[]): readonly Row[] =>
  previous.length === next.length && next.every((row, at) => row === previous[at]) ? previous : Object.freeze(next);
