/** The constants and messages that client and server share. docs/protocol.md specifies the protocol. */

export const VERSION = 1;

/** Counts compatible additions to the version. Each side states its revision, and uses only what the other supports. */
export const REVISION = 3;

/** Adds channels, the renewal of credentials, extensions and frames in pieces. */
export const CHANNELS_REVISION = 2;

/** Adds the messages `closing` and `cancel`, and replies that outlive a reconnect for new credentials. */
export const DRAINING_REVISION = 3;

/** The start of the close reason for credentials that are genuine, but expired or not valid yet. */
export const UNTIMELY = 'The credentials ';

/** Batches end near this size even if `frameBytes` is larger, so that neither end has to handle much more at once. */
export const FRAME_TARGET = 256 * 1024;

/**
 * A server splits longer frames into pieces of this many characters, since a browser reports no progress within a
 * frame.
 */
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
export const REVOKED = 4400;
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
  /** Asks the server to hold events back until the client has named its channels and sent `rejoined`. */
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
  /** While it is receiving, a client must send something at least this often, in milliseconds. */
  pulse?: number;
  /** The hello named another user's session, so the client must drop what it has queued. */
  otherUser?: boolean;
  /** The numbers of the requests from the previous connection that will be answered on this one. */
  awaiting?: number[];
}

export interface WireFailure {
  code: string;
  message: string;
}

export type WorkMessage = [type: 'emit' | 'ask', number: number, event: string, data: unknown];

export type ControlMessage =
  | ['pong', mark: number]
  | ['probe']
  | ['cancel', number: number]
  | ['join', id: number, channel: string]
  | ['leave', channel: string]
  | ['rejoined']
  | ['auth', credentials?: unknown]
  | ['x', name: string, body: unknown];

export type SocketClientMessage = ['hello', Hello] | ControlMessage | WorkMessage;

export type SocketServerMessage =
  | ['welcome', Welcome]
  | ['event', id: string, event: string, data: unknown]
  | ['at', offset: string]
  | ['gap', reason: string, epoch: string, offset: string]
  | ['ack', number: number]
  | ['reply', number: number, data: unknown]
  | ['fail', number: number, failure: unknown]
  | ['ping', mark: number]
  | ['joined', id: number]
  | ['left', id: number, failure: unknown]
  | ['renew']
  | ['closing', lastStarted: number]
  | ['x', name: string, body: unknown];

/** Replaces colons with dots. Patterns treat both as separators, so channels must too. */
export const withDots = (name: string): string => (name.includes(':') ? name.replace(/:/g, '.') : name);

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
