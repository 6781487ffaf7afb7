/**
 * Version 1 of the stored format, which docs/redis.md describes. Each entry holds the id of the previous entry, so a
 * reader can detect missing entries, whatever removed them.
 */
import { randomBytes } from 'node:crypto';
import { RailError } from '../../index.js';

export const VERSION = '1';

/**
 * A gap's entry names this impossible id as its predecessor, so that a release without gap entries detects a loss too.
 * The real predecessor follows at the end of the header.
 */
export const GAP_PREVIOUS_ID = '0-1';

export const randomName = (): string => randomBytes(8).toString('hex');

/** An entry as Redis returns it: the id, and a flat list of field names and values. */
export type RawEntry = [id: string, fields: string[]];

/** The position just after the entry whose id is `offset`. The epoch changes whenever Redis may have lost data. */
export interface StreamPosition {
  epoch: string;
  offset: string;
}

/**
 * An entry whose header has been parsed. Entries have only two fields, because parsing fields is a reader's main cost.
 */
export interface StreamEntry {
  offset: string;
  version: string | undefined;
  /** `after` and `writer` are missing if another program added the entry. Every version of the format has them. */
  after: StreamPosition | undefined;
  writer: string | undefined;
  body: string | undefined;
}

export interface EntryBody {
  event: string;
  id?: string;
  origin?: string;
  audience?: string;
  /** Parsed, but not decoded. */
  data: unknown;
}

export const isOffset = (text: string): boolean => /^\d{1,19}-\d{1,19}$/.test(text);

export const isSamePosition = (a: StreamPosition | undefined, b: StreamPosition): boolean =>
  a?.offset === b.offset && a.epoch === b.epoch;

export function compareOffsets(a: string, b: string): number {
  const [dashA, dashB] = [a.indexOf('-'), b.indexOf('-')];
  return +a.slice(0, dashA) - +b.slice(0, dashB) || +a.slice(dashA + 1) - +b.slice(dashB + 1);
}

function fieldOf(fields: string[], name: string): string | undefined {
  for (let at = 0; at < fields.length; at += 2) if (fields[at] === name) return fields[at + 1];
}

const HEADER = /^(\d+)(?: ([\da-f]+) (\d+-\d+) (\w+)(?: (\d+-\d+))?)?/;

export function parseEntry([offset, fields]: RawEntry): StreamEntry {
  const [, version, epoch, before, writer, beforeGap] = HEADER.exec(fieldOf(fields, 'rail') ?? '') ?? [];
  const after = epoch === undefined ? undefined : { epoch, offset: beforeGap ?? before! };
  return { offset, version, after, writer, body: fieldOf(fields, 'body') };
}

/** `data` is JSON text. */
export const writeBody = (labels: Omit<EntryBody, 'data'>, data: string): string =>
  `${JSON.stringify(labels).slice(0, -1)},"data":${data}}`;

export const malformedEntry = (key: string, offset: string, why: string, code = 'MALFORMED_ENTRY'): RailError =>
  new RailError(code, `Entry ${offset} of '${key}' was skipped: ${why}`, { entry: offset });

const isOptionalText = (value: unknown): boolean => value === undefined || typeof value === 'string';

/** Throws `MALFORMED_ENTRY` or `UNSUPPORTED_VERSION`. */
export function readBody(key: string, { offset, version, body: text }: StreamEntry): EntryBody {
  if (version === undefined) throw malformedEntry(key, offset, "it has no version in a field 'rail'");
  if (version !== VERSION) throw malformedEntry(key, offset, `its version is not ${VERSION}`, 'UNSUPPORTED_VERSION');
  let body: EntryBody | undefined;
  try {
    body = JSON.parse(text!);
  } catch {
    // The parser's message is not passed on, because it would quote the data.
  }
  if (typeof body?.event !== 'string' || body.data === undefined) {
    throw malformedEntry(key, offset, "its 'body' is not a JSON object with 'event' and 'data'");
  }
  if (isOptionalText(body.id) && isOptionalText(body.origin) && isOptionalText(body.audience)) return body;
  throw malformedEntry(key, offset, "its 'id', 'origin' or 'audience' is not a string");
}
