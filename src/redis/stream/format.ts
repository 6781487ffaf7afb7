/**
 * What is stored, version 1; docs/redis.md has the full account. Each entry names the one before it, so a reader can
 * tell that something is missing, whatever removed it.
 */
import { randomBytes } from 'node:crypto';
import { RailError } from '../../index.js';

export const VERSION = '1';

/**
 * What a gap's entry gives as the one before it, so that a reader which knows no such entries sees a loss.
 * The true id ends its header.
 */
export const BREAK = '0-1';

export const randomName = (): string => randomBytes(8).toString('hex');

/** As Redis gives it: an id, and names and values in turn. */
export type RawEntry = [id: string, fields: string[]];

/** Just after the entry whose id is `offset`. An epoch ends when Redis loses its data, or may have. */
export interface Position {
  epoch: string;
  offset: string;
}

/** An entry whose header has been read. A reader spends most of its time on fields, so there are only two. */
export interface Entry {
  offset: string;
  version: string | undefined;
  /** These two are absent from an entry that another program added. Every version has them. */
  after: Position | undefined;
  writer: string | undefined;
  body: string | undefined;
}

export interface Body {
  event: string;
  id?: string;
  origin?: string;
  audience?: string;
  /** Parsed, but not decoded. */
  data: unknown;
}

export const isOffset = (text: string): boolean => /^\d{1,19}-\d{1,19}$/.test(text);

export const isSame = (a: Position | undefined, b: Position): boolean => a?.offset === b.offset && a.epoch === b.epoch;

export function compareOffsets(a: string, b: string): number {
  const [dashA, dashB] = [a.indexOf('-'), b.indexOf('-')];
  return +a.slice(0, dashA) - +b.slice(0, dashB) || +a.slice(dashA + 1) - +b.slice(dashB + 1);
}

function fieldOf(fields: string[], name: string): string | undefined {
  for (let at = 0; at < fields.length; at += 2) if (fields[at] === name) return fields[at + 1];
}

const HEADER = /^(\d+)(?: ([\da-f]+) (\d+-\d+) (\w+)(?: (\d+-\d+))?)?/;

export function entryOf([offset, fields]: RawEntry): Entry {
  const [, version, epoch, before, writer, beforeGap] = HEADER.exec(fieldOf(fields, 'rail') ?? '') ?? [];
  const after = epoch === undefined ? undefined : { epoch, offset: beforeGap ?? before! };
  return { offset, version, after, writer, body: fieldOf(fields, 'body') };
}

/** `data` is JSON text. */
export const writeBody = (labels: Omit<Body, 'data'>, data: string): string =>
  `${JSON.stringify(labels).slice(0, -1)},"data":${data}}`;

export const malformed = (key: string, offset: string, why: string, code = 'MALFORMED_ENTRY'): RailError =>
  new RailError(code, `Entry ${offset} of '${key}' was skipped: ${why}`, { entry: offset });

const isOptionalText = (value: unknown): boolean => value === undefined || typeof value === 'string';

/** Throws `MALFORMED_ENTRY` or `UNSUPPORTED_VERSION`. */
export function readBody(key: string, { offset, version, body: text }: Entry): Body {
  if (version === undefined) throw malformed(key, offset, "it has no version in a field 'rail'");
  if (version !== VERSION) throw malformed(key, offset, `its version is not ${VERSION}`, 'UNSUPPORTED_VERSION');
  let body: Body | undefined;
  try {
    body = JSON.parse(text!);
  } catch {
    // The parser's message would quote the data.
  }
  if (typeof body?.event !== 'string' || body.data === undefined) {
    throw malformed(key, offset, "its 'body' is not a JSON object with 'event' and 'data'");
  }
  if (isOptionalText(body.id) && isOptionalText(body.origin) && isOptionalText(body.audience)) return body;
  throw malformed(key, offset, "its 'id', 'origin' or 'audience' is not a string");
}
