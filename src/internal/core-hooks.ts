/** What the core offers adapters under registered symbols, since each entry is a bundle of its own. */
import { ON_ABANDON, UNSHARED_DATA } from './symbols.js';

/** The prototype of a context whose data was just decoded, so that the bus need not copy it to keep it. */
export const UNSHARED_CONTEXT: object = Object.defineProperty({}, UNSHARED_DATA, { value: true });

/** Has the bus call `action` if the request that `reply` answers times out or is aborted. */
export const onAbandon = <Reply extends object>(reply: Reply, action: () => void): Reply =>
  Object.assign(reply, { [ON_ABANDON]: action });
