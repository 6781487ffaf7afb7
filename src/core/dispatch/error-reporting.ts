/** What the bus says about itself: debug lines and `rail.error`. */
import type { Bus } from '../state.js';
import { isThenable } from '../validation.js';
import { textOf } from '../errors.js';
import { EMIT, routeOf } from '../routing/route-table.js';

const ERROR = 'rail.error';

export function debug({ rail, logger }: Bus, text: string, ...data: unknown[]): void {
  // The line is a format string to `console`, and a name may hold a percent sign.
  if (rail.debug) logger.log(formatted(rail.name, text, data.length), ...data);
}

const formatted = (name: string, text: string, values: number): string =>
  `[${name}] ${text}`.replace(/%/g, values ? '%%' : '%');

export function logFailure({ rail, logger }: Bus, module: string, event: string, cause: unknown): void {
  logger.error(formatted(rail.name, `'${module}' failed on '${event}':`, 1), cause);
}

/** A failure that `rail.error` itself set off is only logged, or each would cause the next. */
export function report(bus: Bus, module: string, event: string, cause: unknown, logOnly = bus.reporting): void {
  if (!logOnly && !bus.cutOff && event !== ERROR) {
    const heard = routeOf(bus.listeners, EMIT, ERROR).length;
    try {
      bus.reporting = true;
      bus.rail.emit(ERROR, { module, event, error: textOf(cause), cause, timestamp: Date.now() });
      if (heard) return;
    } catch {
      // The thrown value has no copy; the log still gets it.
    } finally {
      bus.reporting = false;
    }
  }
  logFailure(bus, module, event, cause);
}

/** If `outcome` is a promise, reports its rejection. */
export function reportRejection(
  bus: Bus,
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
export function attempt(bus: Bus, module: string, event: string, action: () => unknown): PromiseLike<unknown> | void {
  try {
    return reportRejection(bus, module, event, action());
  } catch (cause) {
    report(bus, module, event, cause);
  }
}
