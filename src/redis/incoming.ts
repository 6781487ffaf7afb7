/** What both kinds of reader do with an entry. */
import type { EventContext } from '../index.js';
import { decode } from '../shared/codec.js';
import { malformed, type Entry } from './format.js';
import type { BridgeSettings } from './options.js';

export function dataOf({ offset, data }: Entry, { stream }: BridgeSettings): unknown {
  try {
    return decode(JSON.parse(data));
  } catch {
    // The parser's message would quote the data.
    throw malformed(stream, offset, "its 'data' cannot be decoded");
  }
}

/** `redisStream` marks an event that no bridge may send again. */
export const contextOf = ({ head, offset }: Entry, { name, stream }: BridgeSettings): EventContext => ({
  origin: name,
  id: head.id ?? offset,
  redisStream: stream,
});
