/** Writes the debug log, and reports failures as `rail.error` events. */
import type { BusState } from '../state.js';
import { isThenable } from '../validation.js';
import { textOf } from '../errors.js';
import { EMIT, routeOf } from '../routing/route-table.js';

const ERROR = 'rail.error';

export function debug({ rail, logger }: BusState, text: string, ...data: unknown[]): void {
  // `console` treats the first argument as a format string, so percent signs in names are escaped.
  if (rail.debug) logger.log(formatted(rail.name, text, data.length), ...data);
}

const formatted = (name: string, text: string, values: number): string =>
  `[${name}] ${text}`.replace(/%/g, values ? '%%' : '%');

export function warn({ rail, logger }: BusState, text: string): void {
  (logger.warn ?? logger.log).call(logger, formatted(rail.name, text, 0));
}

export function logFailure({ rail, logger }: BusState, module: string, event: string, cause: unknown): void {
  logger.error(formatted(rail.name, `'${module}' failed on '${event}':`, 1), cause);
}

/** Reports a failure. One that a `rail.error` listener caused is only logged, to avoid an endless loop. */
export function report(bus: BusState, module: string, event: string, cause: unknown, logOnly = bus.reporting): void {
  if (!logOnly && !bus.loopDetected && event !== ERROR) {
    const listenerCount = routeOf(bus.listeners, EMIT, ERROR).length;
    try {
      bus.reporting = true;
      bus.rail.emit(ERROR, { module, event, error: textOf(cause), cause, timestamp: Date.now() });
      if (listenerCount) return;
    } catch {
      // The thrown value could not be copied, so it is logged instead.
    } finally {
      bus.reporting = false;
    }
  }
  logFailure(bus, module, event, cause);
}

/** If `outcome` is a promise, reports its rejection. */
export function reportRejection(
  bus: BusState,
  module: string,
  event: string,
  outcome: unknown,
): PromiseLike<unknown> | void {
  const { reporting } = bus;
  if (isThenable(outcome)) {
    return Promise.resolve(outcome).catch((cause) => report(bus, module, event, cause, reporting));
  }
}

/** Runs a module's clean-up, whose failure must not stop the rest. */
export function runCleanup(
  bus: BusState,
  module: string,
  event: string,
  action: () => unknown,
): PromiseLike<unknown> | void {
  try {
    return reportRejection(bus, module, event, action());
  } catch (cause) {
    report(bus, module, event, cause);
  }
}
