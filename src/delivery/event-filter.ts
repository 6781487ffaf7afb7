/**
 * Handles options such as `send`, `receive` and `publish`, which list the events that an adapter carries to or from a
 * bus.
 */
import { matcher, RailError, type EventHandler, type Meta, type Rail, type UnsubscribeFunction } from '../index.js';
import { checkOption } from '../util/option-checks.js';
import { READ_ONLY } from '../internal/symbols.js';

export type Patterns = string | readonly string[];

/**
 * The bus's own events never leave it. A colon counts too, because patterns such as `rail.**` match either separator.
 */
export const isReserved = (event: string): boolean => /^rail[.:]/.test(event);

/** Returns the value of the option as an array. Throws if a pattern is malformed or reserved. */
export function checkPatterns(given: Patterns = [], option: string): string[] {
  const patterns = [given].flat();
  checkOption(
    patterns.every((pattern) => typeof pattern === 'string' && !isReserved(pattern)),
    option,
    'a list of names or patterns outside rail.*',
  );
  matcher(patterns);
  return patterns;
}

/**
 * Returns a predicate for event names. It caches the last answer, because one name often occurs many times in a row.
 */
export function eventFilter(patterns: string[]): (event: string) => boolean {
  const matches = matcher(patterns);
  let last: string | undefined;
  let answer: boolean;
  return (event) => (event === last ? answer : (answer = !isReserved((last = event)) && matches(event)));
}

/** Marks a listener as one that only reads its data, so that the bus need not make a copy for it. */
const readOnly = (listener: EventHandler): EventHandler => Object.assign(listener, { [READ_ONLY]: true });

/**
 * Calls `listener` once for each matching event, however many of the patterns match. It runs before other listeners, so
 * an event is sent before the events that it causes. It must not change the data, or keep it after the call.
 */
export function listenToEvents(
  rail: Rail,
  patterns: string[],
  listener: (data: unknown, meta: Meta) => unknown,
): UnsubscribeFunction[] {
  return patterns.map((pattern, index) => {
    const matchesEarlierPattern = eventFilter(patterns.slice(0, index));
    return rail.on(
      pattern,
      readOnly((data, meta) =>
        matchesEarlierPattern(meta.event) || isReserved(meta.event) ? undefined : listener(data, meta),
      ),
      { priority: Infinity },
    );
  });
}

/**
 * Calls `send` with each matching event, and with each matching request that has no local responder. Events and
 * requests that came from `origin` are not sent back.
 */
export function forwardEvents(
  rail: Rail,
  patterns: string[],
  origin: string,
  send: (data: unknown, meta: Meta) => unknown,
): void {
  listenToEvents(rail, patterns, (data, meta) => {
    if (meta.kind !== 'request' && meta.origin !== origin) send(data, meta);
  });
  for (const pattern of patterns) {
    rail.handle(
      pattern,
      readOnly((data, meta) => {
        if (meta.origin !== origin && !isReserved(meta.event)) return send(data, meta);
        throw new RailError('NO_RESPONDER', `Nothing answers '${meta.event}'`);
      }),
      { fallback: true },
    );
  }
}
