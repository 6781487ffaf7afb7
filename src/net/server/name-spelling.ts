/**
 * Stops a client from getting around a guard by swapping `.` and `:` in a name. A pattern with a wildcard treats the
 * two separators alike, but a plain name does not. So `room.news:message` would pass `accept` and reach the wildcard
 * listeners, while it skipped middleware on `room.news.message`.
 */
import { matcher, type Rail } from '../../index.js';
import type { InspectableBus, PatternSet } from '../../internal/core-hooks.js';
import { SUBSCRIBED_PATTERNS } from '../../internal/symbols.js';

const separatorsOf = (name: string): string => name.replace(/[^.:]+/g, '');

const withDots = (name: string): string => name.replace(/:/g, '.');

/** Whether a name that matches `pattern` uses the same separators. Those that a `**` stands for may be either. */
function followsSeparators(pattern: string): (event: string) => boolean {
  const parts = (pattern === '*' ? '**' : pattern).split('**').map(separatorsOf);
  const [head, tail] = [parts[0]!, parts.length > 1 ? parts[parts.length - 1]! : ''];
  return (event) => {
    const separators = separatorsOf(event);
    // A `**` that stands for no segment also removes one separator next to it.
    return (
      (separators.startsWith(head) || head.startsWith(separators)) &&
      (separators.endsWith(tail) || tail.endsWith(separators))
    );
  };
}

function otherSpellingIn(names: PatternSet | undefined, event: string): string | undefined {
  if (!names || names.has(event)) return;
  for (const name of names.keys()) if (name.length === event.length && withDots(name) === withDots(event)) return name;
}

/**
 * Returns a function that checks an accepted name. If the application spells the name differently, that function
 * returns the application's name or pattern, and the event must be refused.
 */
export function spellingChecker(rail: Rail, accept: readonly string[]): (event: string) => string | undefined {
  const rules = accept.map((pattern) => ({ pattern, matches: matcher(pattern), isAlike: followsSeparators(pattern) }));
  const acceptsColons = accept.some((pattern) => pattern.includes(':'));

  return (event) => {
    const [listeners, responders, middleware] = (rail as InspectableBus)[SUBSCRIBED_PATTERNS]?.() ?? [];
    const guarded = otherSpellingIn(middleware, event);
    if (guarded !== undefined) return guarded;
    // The application uses this exact name itself.
    if (responders?.has(event) || listeners?.has(event) || middleware?.has(event)) return;
    const answered = otherSpellingIn(responders, event);
    if (answered !== undefined || !(acceptsColons || event.includes(':'))) return answered;
    const matching = rules.filter(({ matches }) => matches(event));
    return matching.some(({ isAlike }) => isAlike(event)) ? undefined : matching[0]?.pattern;
  };
}
