/** What the core offers adapters under registered symbols, since each entry is a bundle of its own. */

/** The prototype of a context whose data was just decoded, so that the bus need not copy it to keep it. */
export const FRESH: object = Object.defineProperty({}, Symbol.for('rail.fresh'), { value: true });

/** Has the bus call `action` if the request that `reply` answers times out or is aborted. */
export const onAbandon = <Reply extends object>(reply: Reply, action: () => void): Reply =>
  Object.assign(reply, { [Symbol.for('rail.abandon')]: action });
