import type { EventContext, Meta } from '../index.js';

export interface TapeEntry<T = any> {
  event: string;
  /** As listeners got it, after middleware. */
  data: T;
  kind: Meta['kind'];
  /** Epoch milliseconds. */
  timestamp: number;
  /** The module whose listener, responder or `connect` emitted it. Absent if it came from outside. */
  module?: string;
  /** The event that this listener or responder was handling. */
  cause?: string;
  /** Asynchronous listeners were still at work when it was emitted. */
  busy?: boolean;
  /** What the emitter added to `meta`. */
  context?: EventContext;
}

type Part<T> = T extends Date | RegExp | Map<any, any> | Set<any> | ArrayBufferView
  ? T
  : T extends object
    ? { [Key in keyof T]?: Part<T[Key]> }
    : T;

/** Fields that the data must have, at any depth, or a test of it. */
export type Expected<T = any> =
  | (0 extends 1 & T ? object | string | number | boolean | bigint | null : Part<T>)
  | ((data: T, entry: TapeEntry<T>) => unknown);
