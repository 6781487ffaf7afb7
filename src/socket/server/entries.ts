/** Makes log entries, and turns them into messages for the peers that may have them. */
import { RailError } from '../../index.js';
import { decode, encode } from '../../shared/codec.js';
import { FRAME_SLACK } from '../protocol.js';
import type { StoredEntry } from './log.js';
import type { Settings } from './settings.js';
import type { Peer, ServerLimits } from './types.js';

// An audience is a sign and peer ids. Logs store it, so these never change; an unknown sign is for nobody.
export const allBut = (peerId: string): string => `-${peerId}`;
export const only = (peerIds: string[]): string => `+${peerIds.join(' ')}`;
/** The entry's data is a whole message. */
export const replyTo = (peerId: string): string => `=${peerId}`;

/** Encodes data for clients, who get no stacks. `label` is the rest of the message's text. */
export function encodeOutgoing(event: string, data: unknown, label: string, limits: ServerLimits): string {
  const json = encode(data, limits.depth, false);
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
  text = '';
  bytes = 0;
  private peerIds: Set<string> | undefined;
  private decoded: { data: unknown } | undefined;

  constructor(readonly entry: StoredEntry) {}

  /** Whether `peer` gets it; if so, `text` and `bytes` are set. It throws what `allow` throws. */
  isFor(peer: Peer, { allow, limits }: Settings): boolean {
    const { id, event, data, audience } = this.entry;
    const sign = audience?.[0];
    if (sign) {
      const isNamed = (this.peerIds ??= new Set(audience!.slice(1).split(' '))).has(peer.id);
      if (sign === '-' ? isNamed : !isNamed || !'+='.includes(sign)) return false;
    }
    if (allow && sign !== '=') {
      this.decoded ??= { data: decode(JSON.parse(data), limits.depth) };
      const verdict: any = allow(peer, event, this.decoded.data);
      if (typeof verdict?.then === 'function') {
        verdict.then(undefined, () => {});
        throw new RailError('INVALID_OPTION', "Option 'allow' must be synchronous, but it returned a promise");
      }
      if (!verdict) return false;
    }
    if (!this.text) {
      this.text = sign === '=' ? data : `["event",${JSON.stringify(id)},${JSON.stringify(event)},${data}]`;
      this.bytes = Buffer.byteLength(this.text);
    }
    return true;
  }
}
