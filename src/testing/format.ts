/** A tape as NDJSON: a header line, then one line for each event. */
import { RailError } from '../index.js';
import { decode, encode } from '../codec/codec.js';
import type { TapeEntry } from './types.js';

const FORMAT = 'rail-tape';
const VERSION = 1;
const HEADER = JSON.stringify({ format: FORMAT, version: VERSION });

const isRecord = (value: unknown): value is Record<string, any> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const isText = (value: unknown): boolean => typeof value === 'string';

const FIELDS: Record<string, [expected: string, test: (value: any) => boolean]> = {
  event: ['a string', isText],
  kind: ['emit, emitAsync or request', (value) => ['emit', 'emitAsync', 'request'].includes(value)],
  timestamp: ['a number', Number.isFinite],
  module: ['a string', isText],
  cause: ['a string', isText],
  busy: ['a boolean', (value) => typeof value === 'boolean'],
  context: ['an object', isRecord],
};

function isEncodable(value: unknown): boolean {
  try {
    return !!encode(value);
  } catch {
    return false;
  }
}

/** Drops the fields that cannot be encoded, such as a peer's `close` method, down to `depth` levels. */
function storable(holder: object, depth: number): object {
  const fields = Object.entries(holder).flatMap(([key, value]) => {
    if (isEncodable(value)) return [[key, value]];
    return depth > 1 && isRecord(value) ? [[key, storable(value, depth - 1)]] : [];
  });
  return Object.fromEntries(fields);
}

function writeEntry({ event, kind, timestamp, module, cause, busy, context, data }: TapeEntry, index: number): string {
  const head = JSON.stringify({ event, kind, timestamp, module, cause, busy }).slice(0, -1);
  try {
    const contextField = context ? `,"context":${encode(storable(context, 3))}` : '';
    // A listener can throw any value, and one that cannot be encoded must not prevent saving the tape.
    return `${head}${contextField},"data":${encode(event === 'rail.error' ? storable(data, 1) : data)}}`;
  } catch (error) {
    const text = `Cannot save event ${index + 1}, '${event}': ${(error as Error).message}`;
    throw new RailError('INVALID_PAYLOAD', text, { cause: error });
  }
}

/** U+FFFD is escaped, so that an unescaped one always means that the file was decoded with the wrong encoding. */
export const writeTape = (entries: readonly TapeEntry[]): string =>
  `${[HEADER, ...entries.map(writeEntry)].join('\n')}\n`.replace(/\ufffd/g, '\\ufffd');

const broken = (line: number, problem: string): RailError =>
  new RailError('INVALID_TAPE', `Line ${line} of the tape: ${problem}`, { line });

const linesOf = (text: string): string[] => text.split(/\r\n?|\n/);

/** A tape starts with ASCII, so its first two bytes reveal UTF-16 even without a byte-order mark. */
function textOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const encoding = first === 0xfe || first === 0 ? 'utf-16be' : first === 0xff || second === 0 ? 'utf-16le' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = linesOf(new TextDecoder(encoding).decode(bytes)).findIndex((text) => text.includes('\ufffd')) + 1;
    throw broken(line, `it is not valid ${encoding.toUpperCase()}. Save the file as UTF-8`);
  }
}

/** Refuses text that the caller decoded from another encoding than the file's. */
function checkDecoded(text: string): void {
  if (text.includes('\0')) throw new Error('it has NUL characters. For a UTF-16 file, pass the bytes instead of text');
  if (text.includes('\ufffd'))
    throw new Error('it has U+FFFD, the mark of a misread byte. Pass the bytes instead of text');
}

function parseLine(text: string): Record<string, any> {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (cause) {
    throw Object.assign(new Error(`it is not JSON (${(cause as Error).message})`), { cause });
  }
  if (!isRecord(json)) throw new Error('it is not an object');
  return json;
}

function readEntry(json: Record<string, any>): TapeEntry {
  // With these defaults, a handwritten line needs only `event`.
  const { data = {}, ...fields }: Record<string, any> = { event: undefined, kind: 'emit', timestamp: 0, ...json };
  for (const [key, value] of Object.entries(fields)) {
    if (!Object.keys(FIELDS).includes(key)) throw new Error(`it has an unknown field '${key}'`);
    const [expected, test] = FIELDS[key]!;
    if (!test(value)) throw new Error(`'${key}' must be ${expected}`);
  }
  if (fields.context) fields.context = decode(fields.context);
  return { ...fields, data: decode(data) } as TapeEntry;
}

export function readTape(source: string | Uint8Array | ArrayBuffer): TapeEntry[] {
  const isBytes = ArrayBuffer.isView(source) || Object.prototype.toString.call(source) === '[object ArrayBuffer]';
  if (!isBytes && !isText(source)) throw new RailError('INVALID_TAPE', 'A tape is loaded from text or bytes');

  const entries: TapeEntry[] = [];
  let opened = false;
  linesOf(typeof source === 'string' ? source : textOf(new Uint8Array(source))).forEach((line, index) => {
    // `trim` also removes a byte-order mark.
    const text = line.trim();
    if (!text) return;
    try {
      if (!isBytes) checkDecoded(text);
      const json = parseLine(text);
      // The header can occur again if tapes were concatenated.
      if (json.format === FORMAT) {
        if (json.version !== VERSION)
          throw new Error(`its version is ${JSON.stringify(json.version)}, and this release reads ${VERSION}`);
        opened = true;
      } else if (opened) entries.push(readEntry(json));
      else throw new Error(`a tape starts with ${HEADER}`);
    } catch (cause) {
      throw broken(index + 1, (cause as Error).message);
    }
  });
  if (!opened) throw broken(1, `it is empty. A tape starts with ${HEADER}`);
  return entries;
}
