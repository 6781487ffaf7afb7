/** An object that is being copied, linked to the one that holds it. */
export interface CopyFrame {
  original: object;
  replica: object;
  holder: CopyFrame | undefined;
}

/** Picks further objects to pass by reference. */
export type ValuePredicate = ((value: any) => unknown) | undefined;

/**
 * One pass over a value. It starts out copying a tree, which needs no identity map, and begins to
 * track identities only when the value turns out to be cyclic, deep or heavily shared, or holds a class's structure.
 */
export interface Traversal {
  share: ValuePredicate;
  /** The weight of what is copied so far, and the weight at which to check for sharing next. */
  bytes: number;
  nextCheck: number;
  sampled: Set<object> | undefined;
  /** Original to replica, once identities are tracked. */
  seen: Map<object, object> | undefined;
  /** Replicas that are still empty. A list instead of recursion, so that depth is no limit. */
  unfilled: (() => void)[] | undefined;
  /** The objects in the copy that the walk did not make: handles, and what `rail.copy` methods returned. */
  foreign: Set<object> | undefined;
  /** Whether the copy is a tree of plain objects, arrays and dates, which can be stamped unchecked. */
  simple: boolean;
  /** Whether something did not fit the plan that the walk began with. */
  strayed: boolean;
}

const MAX_TREE_DEPTH = 32;

/** Small payloads end before the first check for sharing. */
const FREE_BYTES = 65_536;

export const startWalk = (share: ValuePredicate): Traversal => ({
  share,
  bytes: 0,
  nextCheck: FREE_BYTES,
  sampled: undefined,
  seen: undefined,
  unfilled: undefined,
  foreign: undefined,
  simple: true,
  strayed: false,
});

/**
 * Whatever is finished by now held no cycle, so only the open frames need an entry: the walk never
 * starts over, and no getter is read again.
 */
export function trackIdentities(walk: Traversal, frame: CopyFrame | undefined): void {
  walk.simple = false;
  walk.unfilled = [];
  walk.seen = new Map();
  for (; frame; frame = frame.holder) walk.seen.set(frame.original, frame.replica);
}

/** Whether the walk is still in a tree at `original`. If that holds itself or lies too deep, tracking starts. */
export function staysTree(walk: Traversal, original: object, holder: CopyFrame | undefined): boolean {
  if (walk.seen !== undefined) return false;
  let depth = 0;
  for (let frame = holder; frame !== undefined; frame = frame.holder) {
    if (frame.original === original || ++depth > MAX_TREE_DEPTH) {
      trackIdentities(walk, holder);
      return false;
    }
  }
  return true;
}

function checkSharing(walk: Traversal, original: object, holder: CopyFrame | undefined): void {
  const sampled = (walk.sampled ??= new Set());
  if (walk.seen === undefined && sampled.has(original)) trackIdentities(walk, holder);
  // An uneven stride: an even one could step through repeats of a structure without meeting itself.
  walk.nextCheck = walk.seen ? Infinity : walk.bytes + ((sampled.add(original).size * 97) % 509) * 16;
}

/**
 * Accounts for the copy of `original`. Every few kilobytes it remembers the object at hand; meeting one of
 * those again proves sharing before it can blow up the tree.
 */
export function spend(walk: Traversal, bytes: number, original: object, holder: CopyFrame | undefined): void {
  if ((walk.bytes += bytes) > walk.nextCheck) checkSharing(walk, original, holder);
}

/** Fills the replicas that were left empty. The list grows while it is read. */
export function finishWalk(walk: Traversal): void {
  if (walk.unfilled !== undefined) for (const fill of walk.unfilled) fill();
}
