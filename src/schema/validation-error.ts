/** Turns a library's issues into an error that is safe to log and to send: it holds none of the submitted values. */
import { RailError } from '../index.js';
import type { PayloadIssue, StandardIssue } from './types.js';

const MAX_ISSUES = 100;
const ISSUES_IN_MESSAGE = 10;

/**
 * A longer message is replaced. It would be mostly quoted data, and searching it would let a sender stall the process.
 */
const MAX_MESSAGE = 2000;

/** Collects every string, number and date in the data, at any depth, in each form in which a message might quote it. */
function spellingsIn(data: unknown): Set<string> {
  const spellings = new Set<string>();
  const values = new Set([data]);
  for (const value of values) {
    if (typeof value === 'string') spellings.add(value.trim()).add(JSON.stringify(value).slice(1, -1).trim());
    else if (typeof value === 'number' || typeof value === 'bigint') spellings.add(String(value));
    else if (value instanceof Date) spellings.add(String(value)).add(value.toJSON() ?? '');
    else if (value instanceof URL) spellings.add(value.href);
    else if (value instanceof Map || value instanceof Set) value.forEach((item) => values.add(item));
    else if (value && typeof value === 'object' && !ArrayBuffer.isView(value)) {
      for (const item of Object.values(value)) values.add(item);
    }
  }
  spellings.delete('');
  return spellings;
}

/**
 * A short value also occurs in ordinary words and in the schema's limits, so it must have quotes or word boundaries
 * around it.
 */
function expressionFor(spelling: string): string {
  const literal = spelling.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  if (spelling.length < 3) return `["'\`]${literal}["'\`]`;
  if (spelling.length < 8) return `${/^\w/.test(spelling) ? '\\b' : ''}${literal}${/\w$/.test(spelling) ? '\\b' : ''}`;
  return literal;
}

/** Custom messages can quote any part of the data, trimmed or in another letter case. */
function createMask(messages: string[], data: unknown): (message: string) => string {
  const text = [...new Set(messages)].join('\n').toLowerCase();
  const quoted = [...spellingsIn(data)].filter((spelling) => text.includes(spelling.toLowerCase()));
  if (!quoted.length) return (message) => message;
  const longestFirst = quoted.sort((a, b) => b.length - a.length);
  const expression = new RegExp(longestFirst.map(expressionFor).join('|'), 'gi');
  return (message) => message.replace(expression, '[hidden]');
}

function messageOf({ message, received }: StandardIssue): string {
  let text = String(message);
  // Valibot ends its own messages with the value.
  if (typeof received === 'string' && received !== 'undefined') {
    const ending = [` but received ${received}`, `: Received ${received}`].find((ending) => text.endsWith(ending));
    if (ending) text = text.slice(0, -ending.length);
  }
  return text.length > MAX_MESSAGE ? 'Invalid value' : text;
}

const pathOf = ({ path = [] }: StandardIssue): PayloadIssue['path'] =>
  Array.from(path, (segment) => {
    const key = segment && typeof segment === 'object' ? segment.key : segment;
    return typeof key === 'number' || typeof key === 'string' ? key : '?';
  });

export function validationError(event: string, data: unknown, found: readonly StandardIssue[]): RailError {
  const kept = Array.from(found).slice(0, MAX_ISSUES);
  const messages = kept.map(messageOf);
  // An issue's `input` is the value after the schema's transforms, which is not in the data.
  const mask = createMask(messages, [data, kept.map(({ input }) => input)]);
  const issues = kept.map((issue, index): PayloadIssue => ({ path: pathOf(issue), message: mask(messages[index]!) }));

  const lines = issues
    .slice(0, ISSUES_IN_MESSAGE)
    .map(({ path, message }) => (path.length ? `${path.join('.')}: ${message}` : message));
  if (found.length > lines.length) lines.push(`and ${found.length - lines.length} more`);
  return new RailError('INVALID_PAYLOAD', `Invalid data for '${event}': ${lines.join('; ')}`, { event, issues });
}
