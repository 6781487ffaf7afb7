/** The format of log entries: how they are written, and how they are read for delivery. */
import { RailError } from '../../../index.js';
import { decode, encode } from '../../../codec/codec.js';
import { gapOf, type Gap } from '../../../delivery/gap.js';
import { FRAME_SLACK } from '../../protocol.js';
import type { StoredEntry } from '../../../internal/socket-log.js';
import type { ResolvedLimits } from '../types.js';

// An audience is a prefix character followed by peer ids. Logs store audiences, so the prefixes never change. An entry
// with an unknown prefix is sent to nobody.
export const allBut = (peerId: string): string => `-${peerId}`;
export const only = (peerIds: string[]): string => `+${peerIds.join(' ')}`;
/** Restricts an audience to the members of the event's channel, whose name has this many segments. */
export const membersAmong = (segments: number, audience = ''): string => `#${segments}${audience}`;
/** The audience of an entry that marks a reply's place among the events, so that the reply is sent in order. */
export const replyMarkerOf = (peerId: string): string => `=${peerId}`;
/** The audience of an eviction. The entry's data is the name of the channel. */
export const evictionOf = (peerIds: string[]): string => `~${peerIds.join(' ')}`;
/**
 * The audience of an entry that asks servers to rerun a guard for every member. The entry's data is the name of the
 * channel.
 */
export const REVIEW = '?';
/** The audience of a revocation. The entry's data is the reason why the peer's session was ended. */
export const revocationOf = (peerId: string): string => `x${peerId}`;

const KINDS = { '=': 'replyMarker', '~': 'eviction', '?': 'review', x: 'revocation' } as const;

/** The data of a reply marker. A server of revision 1 forwards it as a message, which clients ignore. */
export const REPLY_MARKER = '["turn"]';

/**
 * Encodes data for clients, without stack traces. `label` is the other variable text in the message, such as its id.
 */
export function encodeOutgoing(event: string, data: unknown, label: string, limits: ResolvedLimits): string {
  const json = encode(data, limits.depth, false, limits.frameBytes);
  const room = limits.frameBytes - 2 * FRAME_SLACK;
  if (
    3 * json.length + 6 * (event.length + label.length) > room &&
    Buffer.byteLength(json + JSON.stringify(event + label)) > room
  ) {
    const message = `The data of '${event}' is over the limit of ${limits.frameBytes} bytes`;
    throw new RailError('TOO_LARGE', message, { path: 'data' });
  }
  return json;
}

/** A log entry, parsed for delivery. What its recipients share is computed once, and only when one of them needs it. */
export class RoutedEntry {
  readonly kind: 'event' | 'gap' | (typeof KINDS)[keyof typeof KINDS] = 'event';
  /** The event name by which the entry is routed, if any. For a gap, it is the name of the event that was lost. */
  readonly event: string | undefined;
  readonly gap: Gap | undefined;
  /** How many segments the entry's channel has, according to the server that wrote it. It is 0 outside channels. */
  readonly segments: number = 0;
  readonly only: Set<string> | undefined = undefined;
  readonly except: string | undefined = undefined;
  /** The router caches the entry's recipients here. */
  route: unknown = undefined;
  /** The size of `text`. It is set when `text` is first read. */
  bytes = 0;
  private message = '';
  private decoded: { data: unknown } | undefined = undefined;

  constructor(readonly entry: StoredEntry) {
    const gap = (this.gap = gapOf(entry));
    if (gap) this.kind = 'gap';
    this.event = gap ? gap.event : entry.event;
    let { audience } = gap ?? entry;
    if (audience?.[0] === '#') {
      const [head, digits] = /^#(\d*)/.exec(audience)!;
      this.segments = Number(digits) || 1;
      audience = audience.slice(head.length);
    }
    if (!audience) return;
    const [sign, peerIds] = [audience[0]!, audience.slice(1)];
    const kind = gap ? undefined : KINDS[sign as keyof typeof KINDS];
    if (sign === '-') this.except = peerIds;
    else if (kind !== 'review') this.only = new Set(kind || sign === '+' ? peerIds.split(' ') : []);
    if (!kind) return;
    this.kind = kind;
    this.event = undefined;
  }

  /** The message for a client. */
  get text(): string {
    if (!this.message) {
      const { id, event, data } = this.entry;
      this.message = `["event",${JSON.stringify(id)},${JSON.stringify(event)},${data}]`;
      this.bytes = Buffer.byteLength(this.message);
    }
    return this.message;
  }

  data(depth: number): unknown {
    return (this.decoded ??= { data: decode(JSON.parse(this.entry.data), depth) }).data;
  }
}
