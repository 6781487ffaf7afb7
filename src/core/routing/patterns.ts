import { checkName } from '../validation.js';
import { RailError } from '../errors.js';

export type PatternParams = Record<string, string>;

/** Returns what the pattern captured, or `undefined` if the event does not match. */
export type PatternMatcher = (event: string) => PatternParams | undefined;

const SEPARATOR = /[.:]/;
const SPECIAL = /[*{}]/;
const WELL_FORMED = /^(\*\*?|\{[^*{}]+\}|[^*{}]+)$/;

export const isReservedEvent = (event: string): boolean => event.startsWith('rail.');

export const hasWildcard = (pattern: string): boolean => SPECIAL.test(pattern);

/** After a mismatch only the most recent `**` is extended, so the work is at most parts × segments. */
function matchParts(parts: string[], segments: string[]): PatternParams | undefined {
  const captured: [string, string][] = [];
  let part = 0;
  let resumePart = 0;
  let resumeSegment = 0;
  for (let segment = 0; segment < segments.length || part < parts.length;) {
    const wanted = parts[part++];
    const found = segments[segment];
    if (wanted === '**') {
      resumePart = part;
      resumeSegment = segment;
    } else if (wanted && found !== undefined && (wanted === found || hasWildcard(wanted))) {
      if (wanted[0] === '{') captured.push([wanted.slice(1, -1), found]);
      segment++;
    } else if (resumePart && found !== undefined) {
      part = resumePart;
      segment = ++resumeSegment;
    } else return;
  }
  // Later entries overwrite earlier ones, which discards what was captured before backtracking.
  return Object.fromEntries(captured);
}

export function compile(pattern: string): PatternMatcher {
  checkName(pattern);
  if (!hasWildcard(pattern)) return (event) => (event === pattern ? {} : undefined);

  const parts = pattern === '*' ? ['**'] : pattern.split(SEPARATOR);
  parts.forEach((part, index) => {
    if (!WELL_FORMED.test(part) || (part[0] === '{' && parts.indexOf(part) < index)) {
      throw new RailError(
        'INVALID_PATTERN',
        `Bad segment '${part}' in pattern '${pattern}'. Use text, *, ** or a unique {name}`,
      );
    }
  });
  const first = parts[0]!;
  const open = hasWildcard(first);
  return (event) =>
    (open ? !isReservedEvent(event) : event.startsWith(first)) ? matchParts(parts, event.split(SEPARATOR)) : undefined;
}

/**
 * Returns a predicate that says whether an event name matches any of the patterns, by the same rules as `rail.on`.
 *
 * @example
 * ```ts
 * import { matcher } from 'rail-bus';
 *
 * const isChat = matcher(['chat.*', 'ping']);
 * isChat('chat.send'); // true
 * ```
 */
export function matcher(patterns: string | readonly string[]): (event: string) => boolean {
  const matches = [patterns].flat().map(compile);
  return (event) => matches.some((match) => match(event));
}
