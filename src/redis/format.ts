/**
 * What is stored, version 1; docs/redis.md has the full account. Each entry names the one before it, so a reader can
 * tell that something is missing, whatever removed it.
 */
import { randomBytes } from 'node:crypto';
import { RailError } from '../index.js';

export const VERSION = '1';

export const randomName = (): string => randomBytes(8).toString('hex');

/** As Redis gives it: an id, and names and values in turn. */
export type RawEntry = [id: string, fields: string[]];

/** Just after the entry whose id is `offset`. An epoch ends when Redis loses its data. */
export interface Position {
  epoch: string;
  offset: string;
}

export interface Entry {
  offset: string;
  /** Absent from an entry that another program added. */
  after: Position | undefined;
  head: { event: string; id?: string; from?: string; origin?: string; audience?: string };
  /** JSON text. */
  data: string;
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

/** Every version has this field, so that a reader can pass an entry that it cannot read. */
export function afterOf([, fields]: RawEntry): Position | undefined {
  const match = /^([\da-f]+) (\d+-\d+)$/.exec(fieldOf(fields, 'after') ?? '');
  return match ? { epoch: match[1]!, offset: match[2]! } : undefined;
}

export const malformed = (key: string, offset: string, why: string): RailError =>
  new RailError('MALFORMED_ENTRY', `Entry ${offset} of '${key}' was skipped: ${why}`, { entry: offset });

const isOptionalText = (value: unknown): boolean => value === undefined || typeof value === 'string';

/** Throws `MALFORMED_ENTRY` or `UNSUPPORTED_VERSION`. It does not read the data. */
export function parseEntry(key: string, raw: RawEntry): Entry {
  const [offset, fields] = raw;
  const version = fieldOf(fields, 'v');
  if (version === undefined) throw malformed(key, offset, "it has no field 'v'");
  if (version !== VERSION) {
    const message = `Entry ${offset} of '${key}' was skipped: it has a version other than ${VERSION}`;
    throw new RailError('UNSUPPORTED_VERSION', message, { entry: offset });
  }
  const data = fieldOf(fields, 'data');
  if (data === undefined) throw malformed(key, offset, "it has no field 'data'");
  let head: Entry['head'] | undefined;
  try {
    head = JSON.parse(fieldOf(fields, 'head')!);
  } catch {
    // Refused below.
  }
  if (typeof head?.event !== 'string' || ![head.id, head.from, head.origin, head.audience].every(isOptionalText)) {
    throw malformed(key, offset, "its 'head' is not a JSON object of strings with an 'event'");
  }
  return { offset, after: afterOf(raw), head, data };
}
