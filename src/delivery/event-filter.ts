/** Which events may cross a link. */
import { matcher, RailError, type EventHandler, type Meta, type Rail } from '../index.js';
import { checkOption } from '../util/option-checks.js';
import { READ_ONLY } from '../internal/symbols.js';

export type Patterns = string | readonly string[];

/** With a colon too, since a pattern such as `rail.**` matches either separator. */
export const isReserved = (event: string): boolean => /^rail[.:]/.test(event);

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

/** Whether an event is on the list. It remembers the last answer, since events come in runs of one name. */
export function eventFilter(patterns: string[]): (event: string) => boolean {
  const matches = matcher(patterns);
  let last: string | undefined;
  let answer: boolean;
  return (event) => (event === last ? answer : (answer = !isReserved((last = event)) && matches(event)));
}

/** Has the bus hand a listener its own snapshot, and spare the copy. */
const readOnly = (listener: EventHandler): EventHandler => Object.assign(listener, { [READ_ONLY]: true });

/**
 * Calls `listener` once for each event on the list, however many patterns match. It runs before other listeners,
 * so that an event crosses before those that it causes. It must not change the data, or keep it past the call.
 */
export function listenToEvents(rail: Rail, patterns: string[], listener: (data: unknown, meta: Meta) => unknown): void {
  patterns.forEach((pattern, index) => {
    const isTaken = eventFilter(patterns.slice(0, index));
    rail.on(
      pattern,
      readOnly((data, meta) => (isTaken(meta.event) || isReserved(meta.event) ? undefined : listener(data, meta))),
      { priority: Infinity },
    );
  });
}

/** Hands `send` the events on the list, and the requests that nothing here answers, unless they came from `origin`. */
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
