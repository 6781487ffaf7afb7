/** Turns a stream entry into an event or a gap, for both the broadcast reader and the group worker. */
import type { EventContext, Rail } from '../../index.js';
import { emitAsyncWith } from '../../internal/emit-with-context.js';
import { decode } from '../../codec/codec.js';
import { GAP, readGap, type Gap } from '../../delivery/gap.js';
import { announceToClients } from '../../delivery/registry.js';
import { overlaps } from '../../delivery/pattern-overlap.js';
import { malformedEntry, readBody, type StreamEntry } from '../stream/format.js';
import type { BridgeSettings } from '../options.js';
import type { GapEvent } from '../types.js';
import { UNSHARED_CONTEXT } from '../../internal/core-hooks.js';

export interface IncomingEvent {
  event: string;
  data: unknown;
  context: EventContext;
}

/** A gap that a sender left in the stream. */
export interface IncomingGap {
  gap: Gap;
  id: string;
}

function concerns(gap: Gap, sent: unknown, { receive, receives }: BridgeSettings): boolean {
  if (gap.event !== undefined) return receives(gap.event);
  return !Array.isArray(sent) || overlaps(sent.map(String), receive);
}

/** Returns `undefined` for an entry that does not concern `receive`. Throws if the entry cannot be read. */
export function incomingOf(entry: StreamEntry, settings: BridgeSettings): IncomingEvent | IncomingGap | undefined {
  const { name, stream, receives } = settings;
  const { event, id = entry.offset, data } = readBody(stream, entry);
  if (event === GAP) {
    const gap = readGap(data);
    return concerns(gap, (data as { send?: unknown } | null)?.send, settings) ? { gap, id } : undefined;
  }
  if (!receives(event)) return;
  try {
    // No bridge sends an event that has `redisStream` in its context, which prevents loops.
    return {
      event,
      data: decode(data),
      context: { __proto__: UNSHARED_CONTEXT, origin: name, id, redisStream: stream },
    };
  } catch {
    throw malformedEntry(stream, entry.offset, "its 'data' cannot be decoded");
  }
}

/** Passes a gap to this bus's socket servers, with all its details, and then emits `rail.redis.gap` for listeners. */
export async function announceIncomingGap(
  rail: Rail,
  { gap, id }: IncomingGap,
  settings: BridgeSettings,
): Promise<void> {
  const { name, stream, group = null } = settings;
  const announcements: Promise<unknown>[] = [announceToClients(rail, gap, id)];
  const data: GapEvent = { reason: 'trimmed', upstream: true, stream, group };
  const context = { origin: name, id, passedOn: gap.reason };
  if (!gap.start) announcements.push(emitAsyncWith(rail, 'rail.redis.gap', data, context));
  await Promise.all(announcements).catch((cause) => rail.reportError(name, 'rail.redis.gap', cause));
}
