import { checkName } from '../validation.js';
import { RailError } from '../errors.js';

export type Params = Record<string, string>;

/** Returns what the pattern captured, or `undefined` if the event does not match. */
export type Match = (event: string) => Params | undefined;

const SEPARATOR = /[.:]/;
const SPECIAL = /[*{}]/;
const WELL_FORMED = /^(\*\*?|\{[^*{}]+\}|[^*{}]+)$/;

export const isOwnEvent = (event: string): boolean => event.startsWith('rail.');

export const hasWildcard = (pattern: string): boolean => SPECIAL.test(pattern);

/** On a mismatch only the latest `**` grows, so the time is at most parts × segments. */
function matchParts(parts: string[], segments: string[]): Params | undefined {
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
  // Later entries win, which drops the captures of abandoned attempts.
  return Object.fromEntries(captured);
}

export function compile(pattern: string): Match {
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
    (open ? !isOwnEvent(event) : event.startsWith(first)) ? matchParts(parts, event.split(SEPARATOR)) : undefined;
}

/** Returns a test for whether an event matches any of the patterns, by the same rules as `rail.on`. */
export function matcher(patterns: string | readonly string[]): (event: string) => boolean {
  const matches = [patterns].flat().map(compile);
  return (event) => matches.some((match) => match(event));
}
