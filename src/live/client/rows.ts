/** Applies a server's edits to the rows that a client holds. */
import type { Edit } from '../protocol.js';

export interface Held {
  /** As it was sent. For plain data this is `row` itself. */
  json: unknown;
  row: unknown;
}

function freeze(value: unknown): unknown {
  // Bytes cannot be frozen.
  if (typeof value === 'object' && !Object.isFrozen(value) && !ArrayBuffer.isView(value)) {
    Object.values(Object.freeze(value!)).forEach(freeze);
  }
  return value;
}

/** Edits `held` in place, or with `afresh` replaces its contents. A row that goes and comes back stays one object. */
export function applyEdits(held: Held[], edits: Edit[], afresh: boolean, decode: (json: unknown) => unknown): void {
  const gone = new Map<string, Held>();
  const remember = (each: Held): unknown => gone.set(JSON.stringify(each.json), each);
  if (afresh) held.splice(0).forEach(remember);

  for (const [index, removes, json] of edits) {
    if (removes === undefined) {
      held.splice(index, 1).forEach(remember);
    } else {
      const next = (gone.size && gone.get(JSON.stringify(json))) || { json, row: freeze(decode(json)) };
      if (removes || index === held.length) held[index] = next;
      else held.splice(index, 0, next);
    }
  }
}

/** `next`, frozen; or `earlier`, if that has the same rows. */
export const unlessSame = <Row>(earlier: readonly Row[], next: Row[]): readonly Row[] =>
  earlier.length === next.length && next.every((row, at) => row === earlier[at]) ? earlier : Object.freeze(next);
