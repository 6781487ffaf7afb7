/** Stonyx's messages: one JSON object each, `{ request, data }` to the server and `{ request, response }` back. */
import { RailError } from '../../index.js';

export const AUTH = 'auth';
export const HEARTBEAT = 'heartBeat';

export interface StonyxMessage {
  request?: unknown;
  data?: unknown;
  response?: unknown;
  sessionKey?: unknown;
}

export interface MessageLimits {
  /** Bytes of JSON in one message. Default 1 MiB. */
  frameBytes: number;
  /** Levels of nesting in a message's data. Default 128. */
  depth: number;
}

export const MESSAGE_LIMITS: MessageLimits = { frameBytes: 2 ** 20, depth: 128 };

export interface EncodedMessage {
  text: string;
  bytes: Uint8Array;
}

/**
 * Describes a value that JSON would drop, turn into `{}` or `null`, or throw on. Returns `undefined` for any other
 * value.
 */
function describeNonJson(value: unknown): string | undefined {
  if (typeof value === 'number') return isFinite(value) ? undefined : String(value);
  if (typeof value === 'string' || typeof value === 'boolean' || value === undefined || value === null) return;
  if (typeof value !== 'object') return `a ${typeof value}`;
  const tag = Object.prototype.toString.call(value).slice(8, -1);
  const isOpaque = /^((Weak)?(Map|Set)|RegExp|Promise|Blob|File|URLSearchParams|(Shared)?ArrayBuffer)$/.test(tag);
  return isOpaque || ArrayBuffer.isView(value) ? `a ${tag}` : undefined;
}

/** Throws `INVALID_PAYLOAD` naming the path of a value that JSON cannot hold, or `TOO_LARGE`. */
export function encode(message: StonyxMessage, { frameBytes, depth }: MessageLimits): EncodedMessage {
  const holders: unknown[] = [];
  const keys: string[] = [];
  const text = JSON.stringify(message, function (this: Record<string, unknown>, key, value) {
    while (holders.length && holders[holders.length - 1] !== this) holders.pop();
    keys.length = holders.length;
    keys.push(key);
    // This reads the value before `toJSON`, because an error's own `toJSON` may include its stack.
    const original = this[key];
    if (original instanceof Error) {
      value = { name: original.name, message: original.message, code: (original as RailError).code };
    }
    let loss = describeNonJson(value);
    if (typeof value === 'object' && value) {
      if (holders.includes(value)) loss = 'a cycle';
      else if (holders.length > depth) loss = `nested over ${depth} deep`;
      holders.push(value);
    }
    if (!loss) return value;
    const path = keys.slice(1).join('.');
    throw new RailError('INVALID_PAYLOAD', `Cannot send '${message.request}' as JSON: ${path} is ${loss}`, { path });
  });
  const bytes = new TextEncoder().encode(text);
  if (bytes.length <= frameBytes) return { text, bytes };
  throw new RailError(
    'TOO_LARGE',
    `Cannot send '${message.request}': its ${bytes.length} bytes exceed limits.frameBytes (${frameBytes})`,
  );
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || !value) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(depth - 1, inner));
}

const malformed = (problem: string): RailError => new RailError('MALFORMED_FRAME', `Message ${problem}`);

/**
 * Reads the name of a message that is too large or too deep to decode. This works because Stonyx writes the name first.
 */
export function nameOf(frame: string | Uint8Array): string | undefined {
  const head = typeof frame === 'string' ? frame.slice(0, 1024) : new TextDecoder().decode(frame.subarray(0, 1024));
  try {
    return JSON.parse(/^\s*\{\s*"request"\s*:\s*("(?:[^"\\]|\\.)*")/.exec(head)![1]!);
  } catch {
    return undefined;
  }
}

/** Throws `TOO_LARGE` or `MALFORMED_FRAME`, whose message quotes nothing of the input. A `__proto__` key stays data. */
export function decode(frame: string | Uint8Array, { frameBytes, depth }: MessageLimits): StonyxMessage {
  const size = typeof frame === 'string' ? new TextEncoder().encode(frame).length : frame.length;
  if (size > frameBytes) {
    throw new RailError(
      'TOO_LARGE',
      `Cannot read a message: its ${size} bytes exceed limits.frameBytes (${frameBytes})`,
    );
  }
  let message: StonyxMessage | null;
  try {
    message = JSON.parse(typeof frame === 'string' ? frame : new TextDecoder().decode(frame));
  } catch {
    throw malformed('is not JSON');
  }
  if (message === null) throw malformed('is null');
  if (isDeeperThan(depth + 1, message)) throw malformed(`is nested over ${depth} deep`);
  // Stonyx ignores any other JSON value, as a message without a name.
  return typeof message === 'object' ? message : {};
}
