/** Applies a server's edits to the rows that a client holds. */
import type { Edit } from '../protocol.js';

/** Two arrays in step, so that a new state is one flat copy. */
export interface Held {
  rows: unknown[];
  /** Each row as it was sent. For plain data that is the row itself. */
  sent: unknown[];
}

function freeze(value: unknown): unknown {
  // Bytes cannot be frozen.
  if (typeof value === 'object' && !Object.isFrozen(value) && !ArrayBuffer.isView(value)) {
    Object.values(Object.freeze(value!)).forEach(freeze);
  }
  return value;
}

/** Edits `held` in place, or with `afresh` replaces its contents. A row that goes and comes back stays one object. */
export function applyEdits(
  { rows, sent }: Held,
  edits: Edit[],
  afresh: boolean,
  decode: (json: unknown) => unknown,
): void {
  const gone = new Map<string, unknown>();
  function remove(index: number, count: number): void {
    const removed = rows.splice(index, count);
    sent.splice(index, count).forEach((json, at) => gone.set(JSON.stringify(json), removed[at]));
  }
  if (afresh) remove(0, rows.length);

  for (const [index, removes, json] of edits) {
    if (removes === undefined) {
      remove(index, 1);
      continue;
    }
    const row = (gone.size && gone.get(JSON.stringify(json))) || freeze(decode(json));
    if (removes || index === rows.length) {
      rows[index] = row;
      sent[index] = json;
    } else {
      rows.splice(index, 0, row);
      sent.splice(index, 0, json);
    }
  }
}

/** `next`, frozen; or `earlier`, if that has the same rows. */
export const unlessSame = <Row>(earlier: readonly Row[], next: Row[]): readonly Row[] =>
  earlier.length === next.length && next.every((row, at) => row === earlier[at]) ? earlier : Object.freeze(next);
