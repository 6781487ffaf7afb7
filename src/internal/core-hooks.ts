/** Helpers for the core's optional hooks. The hooks are registered symbols, because each entry is a separate bundle. */
import { ON_ABANDON, UNSHARED_DATA } from './symbols.js';

/**
 * Use this as the prototype of an emit's context if the data was just decoded. History then stores the data without a
 * copy.
 */
export const UNSHARED_CONTEXT: object = Object.defineProperty({}, UNSHARED_DATA, { value: true });

/** Makes the bus call `action` if the request that `reply` answers times out or is aborted. */
export const onAbandon = <Reply extends object>(reply: Reply, action: () => void): Reply =>
  Object.assign(reply, { [ON_ABANDON]: action });
