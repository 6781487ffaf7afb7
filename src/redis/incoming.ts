/** Turns an entry into what both kinds of reader emit. */
import type { EventContext } from '../index.js';
import { decode } from '../shared/codec.js';
import { malformed, readBody, type Entry } from './format.js';
import type { BridgeSettings } from './options.js';

export interface Incoming {
  event: string;
  data: unknown;
  context: EventContext;
}

/** Returns nothing for an event that is not in `receive`. Throws if the entry cannot be read. */
export function incomingOf(entry: Entry, { name, stream, receives }: BridgeSettings): Incoming | undefined {
  const { event, id = entry.offset, data } = readBody(stream, entry);
  if (!receives(event)) return;
  try {
    // `redisStream` marks an event that no bridge may send again.
    return { event, data: decode(data), context: { origin: name, id, redisStream: stream } };
  } catch {
    throw malformed(stream, entry.offset, "its 'data' cannot be decoded");
  }
}
