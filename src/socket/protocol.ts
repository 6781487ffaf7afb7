/** What both ends of the wire agree on. docs/protocol.md is the full account. */

export const VERSION = 1;

/** Frames are split near this size whatever the limit, so that a slow link still shows signs of life. */
export const FRAME_TARGET = 256 * 1024;

/** Room in a frame for its brackets and a closing `at` message. */
export const FRAME_SLACK = 160;

export const NORMAL = 1000;
export const GOING_AWAY = 1001;
export const LOST = 1006;
export const OVER_LIMIT = 1008;
export const TOO_LARGE = 1009;
export const TRY_LATER = 1013;
export const MALFORMED = 4000;
export const TOO_SLOW = 4001;
export const REPLACED = 4002;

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
}

export interface Failure {
  code: string;
  message: string;
}

export type Work = [type: 'emit' | 'ask', number: number, event: string, data: unknown];

export type ClientMessage = ['hello', Hello] | ['pong', mark: number] | Work;

export type ServerMessage =
  | ['welcome', Welcome]
  | ['event', id: string, event: string, data: unknown]
  | ['at', offset: string]
  | ['gap', reason: string, epoch: string, offset: string]
  | ['ack', number: number]
  | ['reply', number: number, data: unknown]
  | ['fail', number: number, failure: unknown]
  | ['ping', mark: number];

/** The size of text in UTF-8. */
export const bytesOf = (text: string): number =>
  /[\x80-\uffff]/.test(text) ? new TextEncoder().encode(text).length : text.length;
