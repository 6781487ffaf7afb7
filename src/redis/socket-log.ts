/** A socket server's log in a Redis stream. */
import { RailError } from '../index.js';
import { GAP, gapEntry, gapOf, UNREADABLE } from '../delivery/gap.js';
import type { CheckpointStore } from '../internal/checkpoint-store.js';
import type { LogEntry, LogPosition, SocketLog, StoredEntry } from '../internal/socket-log.js';
import { dialerOf } from './connection/clients.js';
import {
  compareOffsets,
  parseEntry,
  isOffset,
  isSamePosition,
  malformedEntry,
  readBody,
  writeBody,
  type StreamEntry,
} from './stream/format.js';
import { streamSettings } from './options.js';
import { gapIdentityOf, identityOf, RedisStream, type OutgoingEntry } from './stream/stream.js';
import { StreamTail } from './stream/tail.js';
import type { RedisClient, RedisLogOptions } from './types.js';
import { CHECKPOINT_STORE } from '../internal/symbols.js';

const REASONS = { trimmed: 'The server fell further behind than the log reaches', reset: 'The log has restarted' };

const outgoing = ({ id, event, data, origin, audience }: LogEntry): OutgoingEntry => ({
  identity: event === GAP ? gapIdentityOf(id, gapOf({ event, data })!) : identityOf(event, id),
  body: writeBody({ event, id, origin, audience }, data),
});

/**
 * Converts stream entries to log entries, and replaces an unreadable one with a gap. An entry that another program
 * added is skipped, because a client could not resume from its position.
 */
function storedOf(key: string, entries: StreamEntry[], report?: (cause: unknown) => void): StoredEntry[] {
  const stored: StoredEntry[] = [];
  for (const entry of entries) {
    const { offset, after } = entry;
    try {
      if (!after) throw malformedEntry(key, offset, 'no socket server wrote it');
      const { id = offset, event, data, origin, audience } = readBody(key, entry);
      stored.push({ id, event, data: JSON.stringify(data), origin, audience, offset });
    } catch (cause) {
      report?.(cause);
      if (after) stored.push({ ...gapEntry(offset, UNREADABLE), offset });
    }
  }
  return stored;
}

/** Resolves with `undefined` if entries are missing right after `position`. */
async function readAfter(
  stream: RedisStream,
  position: LogPosition,
  limit: number,
): Promise<StoredEntry[] | undefined> {
  for (let cursor = position.offset; ;) {
    const { end, entries } = await stream.range(cursor, limit);
    if (end.epoch !== position.epoch) return;
    if (!entries.length) return isSamePosition(end, position) ? [] : undefined;
    const ours = entries.map(parseEntry).filter(({ after }) => after);
    const unbroken: StreamEntry[] = [];
    for (const entry of ours) {
      if (!isSamePosition(entry.after, position)) break;
      unbroken.push(entry);
      position = { epoch: end.epoch, offset: entry.offset };
    }
    // Nothing is reported here, because the servers reported each bad entry when it first arrived.
    const stored = storedOf(stream.key, unbroken);
    if (stored.length) return stored;
    if (unbroken.length < ours.length) return;
    cursor = entries[entries.length - 1]![0];
  }
}

/**
 * Returns a log that several socket servers share, so that a client can resume on any of them. It is stored under the
 * key `<stream>:log`. Call this once for each server.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { redisLog, type RedisClient } from 'rail-bus/redis';
 * import { socketServer } from 'rail-bus/socket/server';
 *
 * declare const redis: RedisClient; // an ioredis or node-redis client
 * declare function authenticate(token: unknown): Promise<{ id: string } | null>;
 *
 * const server = socketServer({ port: 8080, authenticate, publish: ['news.*'], log: redisLog(redis) });
 * await new Rail().attach(server).ready();
 * ```
 */
export function redisLog(redis: RedisClient, options: RedisLogOptions = {}): SocketLog {
  const dialer = dialerOf(redis);
  const settings = streamSettings(options);
  const key = `${settings.stream}:log`;
  let running: { stream: RedisStream; tail: StreamTail } | undefined;

  function opened(): RedisStream {
    if (!running) throw new RailError('CLOSED', `The log '${key}' is not open`);
    return running.stream;
  }

  const checkpoints: CheckpointStore = {
    read: async (name) => opened().read(name),
    write: async (name, term, checkpoint) => opened().write(name, term, checkpoint),
    catchUp: async () => running?.tail.catchUp(),
  };

  const log: SocketLog = {
    async open(listener) {
      if (running) throw new RailError('INVALID_OPTION', 'This log serves another server. Call redisLog() for each');
      const stream = new RedisStream(dialer, key, settings);
      const error = (cause: unknown): void => listener.error(cause);
      const tail = new StreamTail(stream, {
        entries: (entries) => listener.entries(storedOf(key, entries, error)),
        gap: (position, reason) => listener.gap(position, REASONS[reason]),
        error,
      });
      running = { stream, tail };
      await stream.checkPrefix(error);
      return tail.start();
    },
    append: async (entries) => opened().append(entries, outgoing),
    read: async (after, limit) => (isOffset(after.offset) ? readAfter(opened(), after, limit) : undefined),
    compare: compareOffsets,
    saveSession: async (peerId, changes, ttl) => opened().saveSession(peerId, changes, ttl),
    loadSession: async (peerId) => opened().loadSession(peerId),
    close() {
      running?.tail.stop();
      running?.stream.close();
      running = undefined;
    },
  };
  return Object.assign(log, { [CHECKPOINT_STORE]: checkpoints });
}
