/** Helpers for the core's optional hooks. The hooks are registered symbols, because each entry is a separate bundle. */
import { BEFORE_CLOSE, ON_ABANDON, ON_DISPATCH, SUBSCRIBED_PATTERNS, UNSHARED_DATA } from './symbols.js';

export interface DrainingModule {
  /**
   * Stops taking new work, and resolves when the running work has finished. The other modules are still attached
   * meanwhile, so that work can use them. It returns `undefined` if nothing is running, and never throws or rejects.
   */
  [BEFORE_CLOSE]?(): Promise<void> | undefined;
}

export interface WatchedRequestOptions {
  /**
   * `outcome` settles when the responder does, even after a timeout. `abandon` tells the responder that nobody waits
   * any longer, so that it can drop a request which it has not started.
   */
  [ON_DISPATCH]?(outcome: Promise<unknown>, abandon: () => void): void;
}

export type PatternSet = Pick<ReadonlyMap<string, unknown>, 'has' | 'keys'>;

export interface InspectableBus {
  [SUBSCRIBED_PATTERNS]?(): [listeners?: PatternSet, responders?: PatternSet, middleware?: PatternSet];
}

/**
 * Use this as the prototype of an emit's context if the data was just decoded. History then stores the data without a
 * copy.
 */
export const UNSHARED_CONTEXT: object = Object.defineProperty({}, UNSHARED_DATA, { value: true });

/** Makes the bus call `action` if the request that `reply` answers times out or is aborted. */
export const onAbandon = <Reply extends object>(reply: Reply, action: () => void): Reply =>
  Object.assign(reply, { [ON_ABANDON]: action });
