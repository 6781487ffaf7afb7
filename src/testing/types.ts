import type { EventContext, Meta } from '../index.js';

export interface TapeEntry<T = any> {
  event: string;
  /** The data as listeners received it, after middleware. */
  data: T;
  kind: Meta['kind'];
  /** Epoch milliseconds. */
  timestamp: number;
  /** The module whose listener, responder or `connect` emitted the event. It is absent for any other emitter. */
  module?: string;
  /** The event that this listener or responder was handling. */
  cause?: string;
  /** Whether asynchronous listeners were still running when the event was emitted. */
  busy?: boolean;
  /** What the emitter added to `meta`. */
  context?: EventContext;
}

type Part<T> = T extends Date | RegExp | Map<any, any> | Set<any> | ArrayBufferView
  ? T
  : T extends object
    ? { [Key in keyof T]?: Part<T[Key]> }
    : T;

/** Fields that the data must have, at any depth, or a predicate. */
export type Expected<T = any> =
  | (0 extends 1 & T ? object | string | number | boolean | bigint | null : Part<T>)
  | ((data: T, entry: TapeEntry<T>) => unknown);
