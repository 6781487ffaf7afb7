/** A socket server's log in a Redis stream. */
import { RailError } from '../index.js';
import type { LogEntry, LogPosition, SocketLog, StoredEntry } from '../socket/server/log.js';
import { dialerOf } from './clients.js';
import { afterOf, compareOffsets, isOffset, isSame, malformed, parseEntry, type Entry } from './format.js';
import { streamSettings } from './options.js';
import { identityOf, Stream, type Outgoing } from './stream.js';
import { Tail } from './tail.js';
import type { RedisClient, RedisLogOptions } from './types.js';

const REASONS = { trimmed: 'The server fell further behind than the log reaches', reset: 'The log has restarted' };

const outgoing = ({ id, event, data, origin, audience }: LogEntry): Outgoing => ({
  identity: identityOf(event, id),
  head: JSON.stringify({ event, id, origin, audience }),
  data,
});

const stored = ({ offset, head: { id = offset, event, origin, audience }, data }: Entry): StoredEntry => ({
  id,
  event,
  data,
  origin,
  audience,
  offset,
});

/** Resolves with nothing if there is a break in the chain of entries right after `position`. */
async function readAfter(stream: Stream, position: LogPosition, limit: number): Promise<StoredEntry[] | undefined> {
  const found: StoredEntry[] = [];
  for (let cursor = position.offset; !found.length;) {
    const { end, entries } = await stream.range(cursor, limit);
    if (end.epoch !== position.epoch) return;
    if (!entries.length) return isSame(end, position) ? [] : undefined;
    for (const raw of entries) {
      cursor = raw[0];
      const after = afterOf(raw);
      const isNext = isSame(after, position);
      if (isNext) position = { epoch: end.epoch, offset: cursor };
      try {
        const entry = parseEntry(stream.key, raw);
        if (isNext) found.push(stored(entry));
        else if (after) return found.length ? found : undefined;
      } catch {
        // The servers that were following the log have reported it.
      }
    }
  }
  return found;
}

/**
 * A `log` for `socketServer` that servers share, so that a client resumes on any of them. Its key is `<stream>:log`.
 * Give each server a log object of its own.
 */
export function redisLog(redis: RedisClient, options: RedisLogOptions = {}): SocketLog {
  const dial = dialerOf(redis);
  const settings = streamSettings(options);
  const key = `${settings.stream}:log`;
  let running: { stream: Stream; tail: Tail } | undefined;

  function opened(): Stream {
    if (!running) throw new RailError('CLOSED', `The log '${key}' is not open`);
    return running.stream;
  }

  return {
    async open(follower) {
      if (running) throw new RailError('INVALID_OPTION', 'This log serves another server. Call redisLog() for each');
      const stream = new Stream(dial, key, settings);
      // Data goes to clients unread, so only what a socket server wrote may pass.
      const isOurs = ({ after, offset }: Entry): unknown =>
        after ?? follower.error(malformed(key, offset, 'no socket server wrote it'));
      const tail = new Tail(stream, {
        entries: (entries) => follower.entries(entries.filter(isOurs).map(stored)),
        gap: (position, reason) => follower.gap(position, REASONS[reason]),
        error: (cause) => follower.error(cause),
      });
      running = { stream, tail };
      return tail.start();
    },
    append: async (entries) => opened().append(entries, outgoing),
    read: async (after, limit) => (isOffset(after.offset) ? readAfter(opened(), after, limit) : undefined),
    compare: compareOffsets,
    close() {
      running?.tail.stop();
      running?.stream.close();
      running = undefined;
    },
  };
}
