/** A socket server's log in a Redis stream. */
import { RailError } from '../index.js';
import { GAP, gapEntry, gapOf, UNREADABLE } from '../delivery/gap.js';
import type { CheckpointStore } from '../internal/checkpoint-store.js';
import type { LogEntry, LogPosition, SocketLog, StoredEntry } from '../internal/socket-log.js';
import { dialerOf } from './connection/clients.js';
import {
  compareOffsets,
  entryOf,
  isOffset,
  isSame,
  malformed,
  readBody,
  writeBody,
  type Entry,
} from './stream/format.js';
import { streamSettings } from './options.js';
import { gapIdentityOf, identityOf, Stream, type Outgoing } from './stream/stream.js';
import { Tail } from './stream/tail.js';
import type { RedisClient, RedisLogOptions } from './types.js';
import { CHECKPOINT_STORE } from '../internal/symbols.js';

const REASONS = { trimmed: 'The server fell further behind than the log reaches', reset: 'The log has restarted' };

const outgoing = ({ id, event, data, origin, audience }: LogEntry): Outgoing => ({
  identity: event === GAP ? gapIdentityOf(id, gapOf({ event, data })!) : identityOf(event, id),
  body: writeBody({ event, id, origin, audience }, data),
});

/** Gives a gap for what cannot be read. Leaves out what no socket server wrote: a client could not resume after that. */
function storedOf(key: string, entries: Entry[], report?: (cause: unknown) => void): StoredEntry[] {
  const stored: StoredEntry[] = [];
  for (const entry of entries) {
    const { offset, after } = entry;
    try {
      if (!after) throw malformed(key, offset, 'no socket server wrote it');
      const { id = offset, event, data, origin, audience } = readBody(key, entry);
      stored.push({ id, event, data: JSON.stringify(data), origin, audience, offset });
    } catch (cause) {
      report?.(cause);
      if (after) stored.push({ ...gapEntry(offset, UNREADABLE), offset });
    }
  }
  return stored;
}

/** Resolves with nothing if there is a break in the chain of entries right after `position`. */
async function readAfter(stream: Stream, position: LogPosition, limit: number): Promise<StoredEntry[] | undefined> {
  for (let cursor = position.offset; ;) {
    const { end, entries } = await stream.range(cursor, limit);
    if (end.epoch !== position.epoch) return;
    if (!entries.length) return isSame(end, position) ? [] : undefined;
    const ours = entries.map(entryOf).filter(({ after }) => after);
    const unbroken: Entry[] = [];
    for (const entry of ours) {
      if (!isSame(entry.after, position)) break;
      unbroken.push(entry);
      position = { epoch: end.epoch, offset: entry.offset };
    }
    // The servers that were following the log have reported what is left out.
    const stored = storedOf(stream.key, unbroken);
    if (stored.length) return stored;
    if (unbroken.length < ours.length) return;
    cursor = entries[entries.length - 1]![0];
  }
}

/**
 * A `log` for `socketServer` that servers share, so that a client resumes on any of them. Its key is `<stream>:log`.
 * Give each server a log object of its own.
 */
export function redisLog(redis: RedisClient, options: RedisLogOptions = {}): SocketLog {
  const dialer = dialerOf(redis);
  const settings = streamSettings(options);
  const key = `${settings.stream}:log`;
  let running: { stream: Stream; tail: Tail } | undefined;

  function opened(): Stream {
    if (!running) throw new RailError('CLOSED', `The log '${key}' is not open`);
    return running.stream;
  }

  const marks: CheckpointStore = {
    read: async (name) => opened().read(name),
    write: async (name, term, mark) => opened().write(name, term, mark),
    catchUp: async () => running?.tail.catchUp(),
  };

  const log: SocketLog = {
    async open(follower) {
      if (running) throw new RailError('INVALID_OPTION', 'This log serves another server. Call redisLog() for each');
      const stream = new Stream(dialer, key, settings);
      const error = (cause: unknown): void => follower.error(cause);
      const tail = new Tail(stream, {
        entries: (entries) => follower.entries(storedOf(key, entries, error)),
        gap: (position, reason) => follower.gap(position, REASONS[reason]),
        error,
      });
      running = { stream, tail };
      await stream.checkPrefix(error);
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
  return Object.assign(log, { [CHECKPOINT_STORE]: marks });
}
