/** Applies the bus's `clone`, `share` and `copy` options. */
import { FUNCTION, isAllowedWhenStrict } from '../../copy/classify/reasons.js';
import { takeSnapshot, type PayloadSnapshot } from '../../copy/copier.js';
import { takeFrozenSnapshot } from '../../copy/freeze.js';
import { findPaths } from '../../copy/paths.js';
import type { SharedObjects } from '../../copy/traversal.js';
import { isObject, typeNameOf } from '../../copy/values.js';
import { RailError, textOf } from '../errors.js';
import { isReservedEvent } from '../routing/patterns.js';
import type { BusState } from '../state.js';
import { isFunction } from '../validation.js';
import { warnOfGuesses } from './sharing-warnings.js';

/** Throws if `data` has a function or handle that the application did not choose to share. */
function refuseShared(event: string, data: unknown, shared: SharedObjects): void {
  if ([...shared.values()].every(isAllowedWhenStrict)) return;
  for (const [value, path] of findPaths(data, (found) => shared.has(found))) {
    const reason = shared.get(value)!;
    if (isAllowedWhenStrict(reason)) continue;
    throw new RailError(
      'INVALID_PAYLOAD',
      `Cannot copy ${path} (${typeNameOf(value)}) of '${event}', because ${reason}. clone: 'strict' passes nothing by reference: remove it, or pick it with the 'share' option`,
      { path },
    );
  }
}

/**
 * Reads `data` once. Returns `undefined` if it needs no copy, because copying is off or it is a primitive.
 * `isLenient` turns off warnings and strict checks, which never apply to the bus's own events either.
 */
export function snapshotOf(
  bus: BusState,
  event: string,
  data: unknown,
  clone = bus.rail.clone,
  isLenient?: boolean,
): PayloadSnapshot | undefined {
  const isStrict = clone === 'strict' && !isLenient && !isReservedEvent(event);
  if (!clone || !isObject(data)) {
    if (isStrict && isFunction(data) && !bus.share?.(data)) refuseShared(event, data, new Map([[data, FUNCTION]]));
    return;
  }
  let snapshot: PayloadSnapshot;
  try {
    if (isFunction(clone)) return { data: clone(data), clone, bytes: undefined, shared: undefined };
    snapshot = clone === 'freeze' ? takeFrozenSnapshot(data, bus) : takeSnapshot(data, bus, isStrict);
  } catch (cause) {
    throw new RailError('INVALID_PAYLOAD', `Cannot copy the data of '${event}': ${textOf(cause)}`, { cause });
  }
  if (snapshot.shared !== undefined) {
    if (isStrict) refuseShared(event, snapshot.data, snapshot.shared);
    else if (!isLenient && !isReservedEvent(event)) warnOfGuesses(bus, event, snapshot.data, snapshot.shared);
  }
  return snapshot;
}

/** Returns a copy for a single receiver, which therefore never needs to be frozen. */
export function copyOf(bus: BusState, event: string, data: unknown, isLenient?: boolean): unknown {
  const { clone } = bus.rail;
  const snapshot = snapshotOf(bus, event, data, clone === 'freeze' || clone, isLenient);
  return snapshot ? snapshot.data : data;
}
