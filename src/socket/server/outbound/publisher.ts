/** Writes what goes out to clients into the log. */
import { randomBytes } from 'node:crypto';
import type { Meta, Rail } from '../../../index.js';
import { mightMatch } from '../../../delivery/payload-summary.js';
import { DeliverySink } from '../../../delivery/sink.js';
import { eventIds } from '../../../delivery/event-ids.js';
import { segmentsIn } from '../channels/channel-guards.js';
import type { Delivery } from './outbound-stream.js';
import { allBut, dismissalOf, encodeOutgoing, evictionOf, membersAmong, only, REVIEW } from '../log/entries.js';
import type { Report } from '../inbound/error-redaction.js';
import type { LogEntry } from '../../../internal/socket-log.js';
import { senderOf } from '../sessions/sessions.js';
import type { Settings } from '../settings.js';
import type { Tail } from '../log/tail.js';
import { passes } from '../../../net/server/guard-results.js';

const ALLOW = "Option 'allow'";

/** The `allow` option as a test of an entry. */
export const filterOf = ({ allow, limits }: Settings, report: Report): Delivery['allows'] =>
  allow &&
  ((peer, parcel) => {
    const { event, gap } = parcel;
    if (event === undefined) return true;
    if (gap) return mightMatch(gap.outline, (data) => passes(ALLOW, allow(peer, event, data)));
    try {
      return passes(ALLOW, allow(peer, event, parcel.data(limits.depth)));
    } catch (cause) {
      report(event, cause);
      return false;
    }
  });

/** Each method resolves when the log has the entry, and throws if it cannot go there. */
export class Publisher {
  readonly outlet: DeliverySink<LogEntry>;
  private readonly idOf: (meta: Meta) => string;

  constructor(
    rail: Rail,
    private readonly settings: Settings,
    private readonly tail: Tail,
  ) {
    const { name, log: shared, outgoing: patterns } = settings;
    this.outlet = new DeliverySink<LogEntry>(rail, {
      name,
      patterns,
      shared,
      queue: tail.journal,
      convert: (entry) => entry,
    });
    this.idOf = eventIds(rail, randomBytes(9).toString('base64'));
  }

  publish(data: unknown, meta: Meta): Promise<void> {
    const { event, origin } = meta;
    const id = this.idOf(meta);
    // By its id, not `meta.peer`, which is gone if the event came here through another server.
    const sender = origin !== undefined && this.settings.accepts(event) && senderOf(id);
    return this.add(id, event, data, meta, sender ? allBut(sender) : undefined);
  }

  sendTo(peerIds: string[], event: string, data: unknown): Promise<void> {
    return this.add(this.tail.nextId(), event, data, undefined, only(peerIds));
  }

  /** For peers that are away, or on another server. */
  evict(peerIds: string[], channel: string): Promise<void> {
    return this.note(evictionOf(peerIds), channel);
  }

  /** Has the other servers ask a channel's guard about their members again. */
  review(channel: string): Promise<void> {
    return this.note(REVIEW, channel);
  }

  /** Tells the other servers that a session has been ended. */
  dismiss(peerId: string, reason: string): Promise<void> {
    return this.note(dismissalOf(peerId), reason);
  }

  private note(audience: string, text: string): Promise<void> {
    const { tail } = this;
    return tail.journal.add({ id: tail.nextId(), event: '', data: JSON.stringify(text), audience });
  }

  private add(id: string, event: string, data: unknown, meta?: Meta, audience?: string): Promise<void> {
    const { channels, limits } = this.settings;
    const segments = segmentsIn(channels.channelOf(event));
    if (segments) audience = membersAmong(segments, audience);
    const make = (): LogEntry => ({
      id,
      event,
      data: encodeOutgoing(event, data, id, limits),
      origin: meta?.origin,
      audience,
    });
    return this.outlet.send(event, data, meta, make, audience);
  }
}
