/** The gaps that other adapters announce on a bus, for an adapter that has to pass them on. */
import type { Meta, Rail } from '../index.js';

/** Starts the reason of a gap once for each bus that passed it on, which is how one that goes round a ring ends. */
const RELAYED = 'Upstream: ';
const MAX_RELAYS = 4;
const MAX_REASON = 300;

/** Calls `take` with a reason that may be shown to any client. A bridge gives a gap's own as `meta.passedOn`. */
export function onUpstreamGap(rail: Rail, take: (reason: string, meta: Meta) => unknown): void {
  const hear = (event: string, own?: string): unknown =>
    rail.on(
      event,
      (data, meta) => {
        if (meta.kind === 'request') return;
        if (own && !meta.passedOn) return take(own, meta);
        const reason = `${meta.passedOn ?? data?.reason}`.slice(0, MAX_REASON);
        if (!reason.startsWith(RELAYED.repeat(MAX_RELAYS))) return take(RELAYED + reason, meta);
      },
      { priority: Infinity },
    );
  hear('rail.db.gap', 'The change feed missed changes');
  hear('rail.redis.gap', 'Events were lost on their way through Redis');
  hear('rail.socket.gap');
}
