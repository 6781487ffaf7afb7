/** What both ends of the wire agree on. docs/protocol.md is the full account. */

export const VERSION = 1;

/** Counts additions to the version. Each end states its own, and uses only what the other has. The first has none. */
export const REVISION = 2;

/** Frames are ended near this size whatever the limit, so that neither end handles much more at once. */
export const FRAME_TARGET = 256 * 1024;

/** A server sends a longer frame in pieces of this many characters, since a browser sees nothing of half a frame. */
export const PIECE = 16 * 1024;
export const MORE_PIECES = '+';
export const LAST_PIECE = '.';

/** The most characters that a hello's `receive` may have. A client with a longer list is sent everything. */
export const RECEIVE_LENGTH = 4096;

/** Room in a frame for its brackets and a closing `at` message. */
export const FRAME_SLACK = 160;

export { GOING_AWAY, LOST, NORMAL, OVER_LIMIT, TOO_LARGE, TRY_LATER } from '../net/close-codes.js';
export const MALFORMED = 4000;
export const TOO_SLOW = 4001;
export const REPLACED = 4002;
export const STALE_CREDENTIALS = 4003;

/** A client that is closed with this code or a higher one does not reconnect. */
export const FINAL = 4400;
export const DISMISSED = 4400;
export const UNAUTHORIZED = 4401;
export const FORBIDDEN_ORIGIN = 4403;
export const UNSUPPORTED = 4426;

export interface Hello {
  version: number;
  auth?: unknown;
  session?: string;
  epoch?: string;
  offset?: string;
  revision?: number;
  /** From the latest welcome. */
  server?: string;
  receive?: string[];
  /** Events are to wait until the client has named its channels and said `rejoined`. */
  rejoin?: boolean;
}

export interface Welcome {
  session: string;
  epoch: string;
  offset: string;
  resumed: boolean;
  frameBytes: number;
  unackedBytes: number;
  depth: number;
  /** The longest that the server stays silent, in milliseconds. */
  silence: number;
  revision?: number;
  server?: string;
  /** A client that is reading says so at least this often, in milliseconds. */
  pulse?: number;
  /** The hello named a session of another user, so what the client has queued is not this one's. */
  otherUser?: boolean;
}

export interface Failure {
  code: string;
  message: string;
}

export type Work = [type: 'emit' | 'ask', number: number, event: string, data: unknown];

export type Control =
  | ['pong', mark: number]
  | ['probe']
  | ['join', seat: number, channel: string]
  | ['leave', channel: string]
  | ['rejoined']
  | ['auth', credentials?: unknown]
  | ['x', name: string, body: unknown];

export type ClientMessage = ['hello', Hello] | Control | Work;

export type ServerMessage =
  | ['welcome', Welcome]
  | ['event', id: string, event: string, data: unknown]
  | ['at', offset: string]
  | ['gap', reason: string, epoch: string, offset: string]
  | ['ack', number: number]
  | ['reply', number: number, data: unknown]
  | ['fail', number: number, failure: unknown]
  | ['ping', mark: number]
  | ['joined', seat: number]
  | ['left', seat: number, failure: unknown]
  | ['renew']
  | ['x', name: string, body: unknown];

/** A name with dots for its separators. A pattern takes a colon for a dot, so a channel must too. */
export const dotted = (name: string): string => (name.includes(':') ? name.replace(/:/g, '.') : name);

/** The size of JSON text in UTF-8. Counted by hand, since jsdom has no TextEncoder. */
export function bytesOf(text: string): number {
  let bytes = text.length;
  for (let index = text.search(/[\x80-\uffff]/); index >= 0 && index < text.length; index++) {
    const code = text.charCodeAt(index);
    // Each half of a surrogate pair stands for two bytes.
    if (code > 0x7f) bytes += code > 0x7ff && code >> 11 !== 0x1b ? 2 : 1;
  }
  return bytes;
}
