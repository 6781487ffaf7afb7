/**
 * Turns event data into masked lines of text at the time of the emit. As a result, the inspector keeps no secrets and
 * no references, each entry has a bounded size, and later changes to the data do not show.
 */
import { MASKED, type Mask } from './mask.js';

const MAX_LINES = 200;
const MAX_FIELDS = 50;
const MAX_DEPTH = 8;
const MAX_TEXT = 300;

export interface PreviewLine {
  depth: number;
  field: string;
  text: string;
  kind: 'string' | 'literal' | 'type' | 'masked';
}

type Fields = Iterable<readonly [unknown, unknown]>;

const GETTER = Symbol();

/** Builds a new string, because an engine keeps the whole original in memory for as long as a slice of it exists. */
export const clip = (text: string, length: number): string =>
  text.length > length ? [...text.slice(0, length - 1), '…'].join('') : text;

/** Shortens a name to the length that the inspector stores. */
export const shortName = (name: string): string => clip(name, MAX_TEXT);

/** Masks before it shortens, because a cut inside a URL's password would remove the `@` that identifies it. */
const safeText = (text: string, mask: Mask): string => clip(mask.scrub(text.slice(0, MAX_TEXT * 4)), MAX_TEXT);

/** The message of a thrown value. */
export function messageOf(cause: unknown, mask: Mask): string {
  try {
    return safeText(String((cause as Error | undefined)?.message ?? cause), mask);
  } catch {
    return typeof cause;
  }
}

/** Calls no getters, because inspecting must not change what the program does. */
function* ownFields(value: object, keys: Iterable<string | number> = Object.keys(value)): Fields {
  for (const key of keys) {
    const field = Object.getOwnPropertyDescriptor(value, key);
    yield [key, field?.get ? GETTER : field?.value];
  }
}

function* numbered(values: Iterable<unknown>): Fields {
  let index = 0;
  for (const value of values) yield [index++, value];
}

/**
 * Returns an object's heading, and its fields if it has any to show. It uses `toString` tags, which work across realms.
 */
function open(value: any, mask: Mask): [heading: string, fields?: Fields] {
  if (Array.isArray(value)) return [`Array(${value.length})`, ownFields(value, value.keys())];
  const tag = Object.prototype.toString.call(value).slice(8, -1);
  const type: string = Object.getPrototypeOf(value)?.constructor?.name || tag;
  if (ArrayBuffer.isView(value) || tag.endsWith('ArrayBuffer')) return [`${type}(${value.byteLength} bytes)`];
  switch (tag) {
    case 'Date':
      return [value.toJSON() ?? 'Invalid Date'];
    case 'RegExp':
    case 'URL':
      return [safeText(String(value), mask)];
    case 'Map':
      return [`Map(${value.size})`, value];
    case 'Set':
      return [`Set(${value.size})`, numbered(value)];
    case 'URLSearchParams':
    case 'Headers':
    case 'FormData':
      return [tag, value];
    case 'Error':
    case 'DOMException': {
      const stack = String(value.stack).split('\n');
      const frames = stack.filter((line) => /^\s+at |@.*:\d+$/.test(line)).map((line) => line.trim());
      const fields = new Map(ownFields(value));
      if ('cause' in value) fields.set('cause', value.cause);
      return [`${value.name}: ${messageOf(value, mask)}`, fields.set('stack', frames.slice(0, 5))];
    }
    default:
      return [type, ownFields(value)];
  }
}

/** Returns the lines that show `data`. The first line describes `data` itself. */
export function previewValue(data: unknown, mask: Mask): PreviewLine[] {
  const lines: PreviewLine[] = [];
  const parents: unknown[] = [];

  function visit(field: string, value: unknown, depth: number): unknown {
    const add = (kind: PreviewLine['kind'], text: string) => lines.push({ depth, field, text, kind });
    if (mask.hides(field)) return add('masked', MASKED);
    if (value === GETTER) return add('type', '(getter)');
    if (typeof value === 'string') return add('string', JSON.stringify(safeText(value, mask)));
    if (typeof value === 'function') return add('type', '(function)');
    if (typeof value === 'bigint') return add('literal', clip(`${value}n`, MAX_TEXT));
    if (typeof value !== 'object' || !value) return add('literal', String(value));
    if (parents.includes(value)) return add('type', '(circular)');

    parents.push(value);
    try {
      const [heading, fields] = open(value, mask);
      add(fields ? 'type' : 'literal', heading);
      let shown = 0;
      for (const [key, inner] of fields ?? []) {
        if (depth >= MAX_DEPTH || shown++ >= MAX_FIELDS || lines.length >= MAX_LINES) {
          lines.push({ depth: depth + 1, field: '', text: '…', kind: 'type' });
          break;
        }
        visit(Object(key) === key ? '(object)' : clip(String(key), MAX_TEXT), inner, depth + 1);
      }
    } catch {
      // A revoked proxy, for example, throws on every access.
      add('type', '(unreadable)');
    }
    parents.pop();
  }

  visit('', data, 0);
  return lines;
}
