/** The seam between the bus and copying. */
import { finishWalk, isObject, visit } from './general.js';
import { startWalk } from './walk.js';

/** A private copy of a value, and the cheapest way to make more of it: `stamp(data)`. */
export interface Snapshot {
  data: unknown;
  stamp: (data: unknown) => unknown;
  /** Present if the data can be kept more cheaply than as a copy. */
  packer?: Packer | undefined;
}

export interface Packer {
  /** Overwrites `slots` with the data. */
  pack(data: unknown, slots: unknown[]): void;
  unpack(slots: unknown[]): unknown;
}

/** Reads an object once. Each bus has a copier of its own. */
export type Copier = (value: Record<PropertyKey, unknown>) => Snapshot;

/** Copies any value by the general rules alone. */
export function deepCopy(value: unknown): unknown {
  if (!isObject(value)) return value;
  const walk = startWalk();
  const data = visit(value, walk, undefined);
  finishWalk(walk);
  return data;
}
