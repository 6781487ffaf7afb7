/**
 * Stops a client from getting around a guard by swapping `.` and `:` in a name. A pattern with a wildcard treats the
 * two separators alike, but a plain name does not. So `room.news:message` would pass `accept` and reach the wildcard
 * listeners, while it skipped middleware on `room.news.message`.
 */
import type { Rail } from '../../index.js';
import type { InspectableBus, PatternSet } from '../../internal/core-hooks.js';
import { SUBSCRIBED_PATTERNS } from '../../internal/symbols.js';

const withDots = (name: string): string => name.replace(/:/g, '.');

function otherSpellingIn(names: PatternSet | undefined, event: string): string | undefined {
  if (!names || names.has(event)) return;
  for (const name of names.keys()) if (name.length === event.length && withDots(name) === withDots(event)) return name;
}

/**
 * Returns the name of the middleware or responder that `event` would miss only because of its separators. If there is
 * one, the event must be refused.
 */
export function otherSpellingOf(rail: Rail, event: string): string | undefined {
  const [listeners, responders, middleware] = (rail as InspectableBus)[SUBSCRIBED_PATTERNS]?.() ?? [];
  const middlewareName = otherSpellingIn(middleware, event);
  if (middlewareName !== undefined) return middlewareName;
  // The application uses this exact name itself.
  if (listeners?.has(event) || middleware?.has(event)) return;
  return otherSpellingIn(responders, event);
}
