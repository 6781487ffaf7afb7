/** What the entries of a log mean: how they are written, and how they are read for delivery. */
import { RailError } from '../../../index.js';
import { decode, encode } from '../../../codec/codec.js';
import { gapOf, type Gap } from '../../../delivery/gap.js';
import { FRAME_SLACK } from '../../protocol.js';
import type { StoredEntry } from '../../../internal/socket-log.js';
import type { ServerLimits } from '../types.js';

// An audience is a sign and peer ids. Logs store it, so these never change; an unknown sign is for nobody.
export const allBut = (peerId: string): string => `-${peerId}`;
export const only = (peerIds: string[]): string => `+${peerIds.join(' ')}`;
/** Those of an audience that are members of the event's channel, which has this many segments. */
export const membersAmong = (segments: number, audience = ''): string => `#${segments}${audience}`;
/** The entry holds the place of a reply among the events. */
export const turnOf = (peerId: string): string => `=${peerId}`;
/** The entry's data is the name of a channel. */
export const evictionOf = (peerIds: string[]): string => `~${peerIds.join(' ')}`;
/** The entry's data is the name of a channel, whose guard is to be asked again about every member. */
export const REVIEW = '?';
/** The entry's data is the reason why the peer's session was ended. */
export const dismissalOf = (peerId: string): string => `x${peerId}`;

const KINDS = { '=': 'turn', '~': 'eviction', '?': 'review', x: 'dismissal' } as const;

/** The data of a turn. A server of revision 1 passes it on as a message, which clients ignore. */
export const TURN = '["turn"]';

/** Encodes data for clients, who get no stacks. `label` is the rest of the message's text. */
export function encodeOutgoing(event: string, data: unknown, label: string, limits: ServerLimits): string {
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

/** An entry on its way to many peers. What they share is worked out once, and only if one needs it. */
export class Parcel {
  readonly kind: 'event' | 'gap' | (typeof KINDS)[keyof typeof KINDS] = 'event';
  /** The name to route it by, if it has one. A gap has that of the event that was lost. */
  readonly event: string | undefined;
  readonly gap: Gap | undefined;
  /** The segments of the channel whose members alone it is for, as its writer saw it; 0 for none. */
  readonly segments: number = 0;
  readonly only: Set<string> | undefined = undefined;
  readonly except: string | undefined = undefined;
  /** The router's note of who listens. */
  route: unknown = undefined;
  /** Of `text`, once that has been read. */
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
