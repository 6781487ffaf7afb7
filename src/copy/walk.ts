import type { Snapshot } from './snapshot.js';

/** An object that is being copied, linked to the one that holds it. */
export interface Frame {
  original: object;
  replica: object;
  holder: Frame | undefined;
}

/**
 * One pass over a value. It starts out copying a tree, which needs no identity map, and begins to
 * track identities only when the value turns out to be cyclic, deep or heavily shared.
 */
export interface Walk {
  /** Fields left until the next check for sharing. */
  fuel: number;
  sampled: Set<object> | undefined;
  /** Original to replica, once identities are tracked. */
  seen: Map<object, object> | undefined;
  /** Replicas that are still empty. A list instead of recursion, so that depth is no limit. */
  unfilled: (() => void)[] | undefined;
  /** Whether the copy is a tree of plain objects, arrays and dates, which can be stamped unchecked. */
  simple: boolean;
  /** Set by a fast path that took part, and so knows best how to copy the copy. */
  reuse: Omit<Snapshot, 'data'> | undefined;
}

const MAX_TREE_DEPTH = 32;

/** Small payloads end before the first check for sharing. */
const FREE_FIELDS = 4096;

export const startWalk = (): Walk => ({
  fuel: FREE_FIELDS,
  sampled: undefined,
  seen: undefined,
  unfilled: undefined,
  simple: true,
  reuse: undefined,
});

/**
 * Whatever is finished by now held no cycle, so only the open frames need an entry: the walk never
 * starts over, and no getter is read again.
 */
function trackIdentities(walk: Walk, frame: Frame | undefined): void {
  walk.simple = false;
  walk.unfilled = [];
  walk.seen = new Map();
  for (; frame; frame = frame.holder) walk.seen.set(frame.original, frame.replica);
}

/** Starts tracking identities if `original` holds itself or lies too deep for recursion. */
export function checkPath(walk: Walk, original: object, holder: Frame | undefined): void {
  let depth = 0;
  for (let frame = holder; frame && !walk.seen; frame = frame.holder) {
    if (frame.original === original || ++depth > MAX_TREE_DEPTH) trackIdentities(walk, holder);
  }
}

/**
 * Accounts for copying `fields` fields of `original`. Every few hundred fields it remembers the
 * object at hand; meeting one of those again proves sharing before it can blow up the tree.
 */
export function spend(walk: Walk, fields: number, original: object, holder: Frame | undefined): void {
  if ((walk.fuel -= fields) > 0 || walk.seen) return;
  const sampled = (walk.sampled ??= new Set());
  if (sampled.has(original)) trackIdentities(walk, holder);
  // An uneven stride: an even one could step through repeats of a structure without meeting itself.
  walk.fuel = (sampled.add(original).size * 97) % 509;
}
