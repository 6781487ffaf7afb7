/** Writes outgoing events, evictions and revocations to the log. */
import { randomBytes } from 'node:crypto';
import type { Meta, Rail } from '../../../index.js';
import { mightMatch } from '../../../delivery/payload-summary.js';
import { DeliverySink } from '../../../delivery/sink.js';
import { eventIds } from '../../../delivery/event-ids.js';
import { segmentsIn } from '../channels/channel-guards.js';
import type { OutboundServices } from './outbound-stream.js';
import { allBut, revocationOf, encodeOutgoing, evictionOf, membersAmong, only, REVIEW } from '../log/entries.js';
import type { ReportError } from '../inbound/error-redaction.js';
import type { LogEntry } from '../../../internal/socket-log.js';
import { senderOf } from '../sessions/sessions.js';
import type { SocketServerSettings } from '../settings.js';
import type { LogTail } from '../log/tail.js';
import { passes } from '../../../net/server/guard-results.js';

const ALLOW = "Option 'allow'";

/** Turns the `allow` option into a predicate on log entries. */
export const filterOf = ({ allow, limits }: SocketServerSettings, report: ReportError): OutboundServices['allows'] =>
  allow &&
  ((peer, routed) => {
    const { event, gap } = routed;
    if (event === undefined) return true;
    if (gap) return mightMatch(gap.outline, (data) => passes(ALLOW, allow(peer, event, data)));
    try {
      return passes(ALLOW, allow(peer, event, routed.data(limits.depth)));
    } catch (cause) {
      report(event, cause);
      return false;
    }
  });

/** Each method resolves when the log has stored the entry, and throws if the entry cannot be queued. */
export class LogPublisher {
  readonly sink: DeliverySink<LogEntry>;
  private idOf!: (meta: Meta) => string;

  constructor(
    private readonly rail: Rail,
    private readonly settings: SocketServerSettings,
    private readonly tail: LogTail,
  ) {
    const { name, log: shared, outgoing: patterns } = settings;
    this.sink = new DeliverySink<LogEntry>(rail, {
      name,
      patterns,
      shared,
      queue: tail.writeQueue,
      convert: (entry) => entry,
    });
  }

  /** Call this whenever the server subscribes to the bus, because event ids depend on the order of subscriptions. */
  subscribed(): void {
    this.idOf = eventIds(this.rail, randomBytes(9).toString('base64'));
  }

  publish(data: unknown, meta: Meta): Promise<void> {
    const { event, origin } = meta;
    const id = this.idOf(meta);
    // The sender is read from the id, because `meta.peer` is missing if the event came through another server.
    const sender = origin !== undefined && this.settings.accepts(event) && senderOf(id);
    return this.add(id, event, data, meta, sender ? allBut(sender) : undefined);
  }

  sendTo(peerIds: string[], event: string, data: unknown): Promise<void> {
    return this.add(this.tail.nextId(), event, data, undefined, only(peerIds));
  }

  /** Records an eviction for peers that are disconnected, or connected to another server. */
  evict(peerIds: string[], channel: string): Promise<void> {
    return this.addControlEntry(evictionOf(peerIds), channel);
  }

  /** Makes the other servers rerun a channel's guard for their members. */
  review(channel: string): Promise<void> {
    return this.addControlEntry(REVIEW, channel);
  }

  /** Tells the other servers that a session has been ended. */
  revoke(peerId: string, reason: string): Promise<void> {
    return this.addControlEntry(revocationOf(peerId), reason);
  }

  private addControlEntry(audience: string, text: string): Promise<void> {
    const { tail } = this;
    return tail.writeQueue.add({ id: tail.nextId(), event: '', data: JSON.stringify(text), audience });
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
    return this.sink.send(event, data, meta, make, audience);
  }
}
