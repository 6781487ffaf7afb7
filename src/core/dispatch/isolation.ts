/** Applies the bus's `clone` and `share` settings. */
import { takeSnapshot, type PayloadSnapshot } from '../../copy/copier.js';
import { takeFrozenSnapshot } from '../../copy/freeze.js';
import { isObject } from '../../copy/values.js';
import type { BusState } from '../state.js';
import { isFunction } from '../validation.js';
import { RailError, textOf } from '../errors.js';

/** Reads `data` once. Returns nothing when it needs no copy: cloning is off, or it is a primitive. */
export function snapshotOf(
  bus: BusState,
  event: string,
  data: unknown,
  clone = bus.rail.clone,
): PayloadSnapshot | undefined {
  if (!clone || !isObject(data)) return;
  try {
    if (isFunction(clone)) return { data: clone(data), clone, bytes: undefined, foreign: undefined };
    return clone === 'freeze' ? takeFrozenSnapshot(data, bus.share) : takeSnapshot(data, bus.share);
  } catch (cause) {
    throw new RailError('INVALID_PAYLOAD', `Cannot copy the data of '${event}': ${textOf(cause)}`, { cause });
  }
}

/** A copy for one party alone, which is therefore never frozen. */
export function copyOf(bus: BusState, event: string, data: unknown): unknown {
  const { clone } = bus.rail;
  const snapshot = snapshotOf(bus, event, data, clone === 'freeze' || clone);
  return snapshot ? snapshot.data : data;
}
