/** The entry point of every event. It validates the arguments and stops endless emit loops. */
import { isObject } from '../../copy/values.js';
import type { BusState } from '../state.js';
import { checkName, checkOptions } from '../validation.js';
import { deliver, type PendingRequest } from './deliver.js';
import { RailError } from '../errors.js';
import { intercept } from './middleware.js';
import { report } from './error-reporting.js';
import { EMIT, REQUEST, type EmitKind } from '../routing/route-table.js';
import type { EventContext } from '../types.js';

const MAX_DEPTH = 500;

/** Event names are recorded only near the depth limit, so that ordinary emits do not pay for it. */
const RECORD_NAMES_FROM_DEPTH = MAX_DEPTH - 50;

const loopError = (loopEvents: Set<string>): RailError =>
  new RailError('EMIT_LOOP', `Emits nested over ${MAX_DEPTH} deep: ${[...loopEvents].join(' -> ')}`);

function isInLoop(bus: BusState, kind: EmitKind, event: string): boolean | undefined {
  if (!bus.loopDetected) (bus.loopEvents ??= new Set()).add(event);
  if (bus.depth >= MAX_DEPTH) bus.loopDetected = true;
  if (bus.loopDetected && kind === REQUEST) throw loopError(bus.loopEvents!);
  return bus.loopDetected;
}

function reportLoop(bus: BusState, event: string): void {
  const { loopEvents, loopDetected } = bus;
  bus.loopEvents = bus.loopDetected = undefined;
  if (loopDetected) report(bus, 'rail', event, loopError(loopEvents!));
}

/** Runs `call`. An emit of `event` inside it gets `context` even if a wrapper of `emit` drops that argument. */
export function withContext(bus: BusState, event: string, context: EventContext, call: () => unknown): unknown {
  const { pendingContext, depth } = bus;
  bus.pendingContext = { event, context, depth };
  try {
    return call();
  } finally {
    bus.pendingContext = pendingContext;
  }
}

export function send(
  bus: BusState,
  kind: EmitKind,
  event: string,
  data: unknown,
  context?: EventContext,
  pendingRequest?: PendingRequest,
): unknown {
  const { depth, pendingContext } = bus;
  checkName(event);
  if (pendingContext !== undefined && pendingContext.event === event && pendingContext.depth === depth)
    context ??= pendingContext.context;
  if (context && !isObject(context)) checkOptions({ context });
  if (!depth) {
    if (bus.history.nestedEmits) bus.history.nestedEmits.length = 0;
  } else if ((depth > RECORD_NAMES_FROM_DEPTH || bus.loopDetected) && isInLoop(bus, kind, event))
    return kind === EMIT ? 0 : [];

  bus.depth = depth + 1;
  try {
    return bus.intercepted
      ? intercept(bus, kind, event, data, context, pendingRequest)
      : deliver(bus, kind, event, data, context, pendingRequest);
  } finally {
    bus.depth = depth;
    if (!depth && bus.loopEvents) reportLoop(bus, event);
  }
}
