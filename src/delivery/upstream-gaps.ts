/** Listens for the gap events that adapters emit on a bus, so that a sink or a port link can pass them on. */
import type { Meta, Rail } from '../index.js';

/**
 * Each bus that passes a gap on adds this prefix to its reason. Counting prefixes stops a gap from circling forever.
 */
const RELAYED = 'Upstream: ';
const MAX_RELAYS = 4;
const MAX_REASON = 300;

/**
 * Calls `listener` for each gap, with a reason that is safe to show to any client. When a bridge has received the gap
 * from another process, `meta.passedOn` holds the original reason.
 */
export function onUpstreamGap(rail: Rail, listener: (reason: string, meta: Meta) => unknown): void {
  const subscribe = (event: string, fixedReason?: string): unknown =>
    rail.on(
      event,
      (data, meta) => {
        if (meta.kind === 'request') return;
        if (fixedReason && !meta.passedOn) return listener(fixedReason, meta);
        const reason = `${meta.passedOn ?? data?.reason}`.slice(0, MAX_REASON);
        if (!reason.startsWith(RELAYED.repeat(MAX_RELAYS))) return listener(RELAYED + reason, meta);
      },
      { priority: Infinity },
    );
  subscribe('rail.db.gap', 'The change feed missed changes');
  subscribe('rail.redis.gap', 'Events were lost on their way through Redis');
  subscribe('rail.socket.gap');
}
