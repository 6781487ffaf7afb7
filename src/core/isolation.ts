/** Applies the bus's `clone` setting. */
import { isObject } from '../copy/general.js';
import type { Snapshot } from '../copy/snapshot.js';
import type { Bus } from './bus.js';
import { isFunction } from './checks.js';
import { RailError, textOf } from './errors.js';

/** Reads `data` once. Returns nothing when it needs no copy: cloning is off, or it is a primitive. */
export function snapshotOf({ rail: { clone }, copier }: Bus, event: string, data: unknown): Snapshot | undefined {
  if (!clone || !isObject(data)) return;
  try {
    return isFunction(clone) ? { data: clone(data), stamp: clone } : copier(data);
  } catch (cause) {
    throw new RailError('INVALID_PAYLOAD', `Cannot copy the data of '${event}': ${textOf(cause)}`, { cause });
  }
}

export function copyOf(bus: Bus, event: string, data: unknown): unknown {
  const snapshot = snapshotOf(bus, event, data);
  return snapshot ? snapshot.data : data;
}
