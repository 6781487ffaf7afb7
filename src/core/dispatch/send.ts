/** The way in for every event: checks it, and ends cascades that would never end. */
import { isObject } from '../../copy/values.js';
import type { Bus } from '../state.js';
import { checkName, checkOptions } from '../validation.js';
import { deliver, type Asking } from './deliver.js';
import { RailError } from '../errors.js';
import { intercept } from './middleware.js';
import { report } from './error-reporting.js';
import { EMIT, REQUEST, type Kind } from '../routing/route-table.js';
import type { EventContext } from '../types.js';

const MAX_DEPTH = 500;

/** Only the last levels are noted for the error, so that ordinary emits pay nothing for it. */
const NOTED_DEPTH = MAX_DEPTH - 50;

const loopError = (cascade: Set<string>): RailError =>
  new RailError('EMIT_LOOP', `Emits nested over ${MAX_DEPTH} deep: ${[...cascade].join(' -> ')}`);

function isCutOff(bus: Bus, kind: Kind, event: string): boolean | undefined {
  if (!bus.cutOff) (bus.cascade ??= new Set()).add(event);
  if (bus.depth >= MAX_DEPTH) bus.cutOff = true;
  if (bus.cutOff && kind === REQUEST) throw loopError(bus.cascade!);
  return bus.cutOff;
}

function endCascade(bus: Bus, event: string): void {
  const { cascade, cutOff } = bus;
  bus.cascade = bus.cutOff = undefined;
  if (cutOff) report(bus, 'rail', event, loopError(cascade!));
}

/** Runs `call`, in which the emit of `event` has `context` even if the argument is lost on its way. */
export function carry(bus: Bus, event: string, context: EventContext, call: () => unknown): unknown {
  const { carried, depth } = bus;
  bus.carried = { event, context, depth };
  try {
    return call();
  } finally {
    bus.carried = carried;
  }
}

export function send(
  bus: Bus,
  kind: Kind,
  event: string,
  data: unknown,
  context?: EventContext,
  asking?: Asking,
): unknown {
  const { depth, carried } = bus;
  checkName(event);
  if (carried !== undefined && carried.event === event && carried.depth === depth) context ??= carried.context;
  if (context && !isObject(context)) checkOptions({ context });
  if (!depth) {
    if (bus.history.reactions) bus.history.reactions.length = 0;
  } else if ((depth > NOTED_DEPTH || bus.cutOff) && isCutOff(bus, kind, event)) return kind === EMIT ? 0 : [];

  bus.depth = depth + 1;
  try {
    return bus.intercepted
      ? intercept(bus, kind, event, data, context, asking)
      : deliver(bus, kind, event, data, context, asking);
  } finally {
    bus.depth = depth;
    if (!depth && bus.cascade) endCascade(bus, event);
  }
}
