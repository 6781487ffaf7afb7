import type { Patterns } from '../delivery/event-filter.js';

declare module '../index.js' {
  interface RailEvents {
    'rail.redis.gap': GapEvent;
    'rail.redis.dead': DeadEvent;
  }
}

/** An ioredis or node-redis client for one server. Rail only copies its settings, so it need not be connected. */
export interface RedisClient {
  duplicate(...options: any[]): unknown;
}

export interface RedisLogOptions {
  /** The stream's key, which is also the prefix of the related keys. Default `'rail'`. */
  stream?: string;
  /** How many entries the stream keeps. Default 100,000. */
  maxLength?: number;
  /** Milliseconds to wait for Redis before reconnecting. Default 10,000. */
  timeout?: number;
}

export interface RedisBridgeOptions extends RedisLogOptions {
  /** The events to send to the stream. Requests are never sent. */
  send?: Patterns;
  /** The events to receive from the stream. */
  receive?: Patterns;
  /**
   * The name of a group of workers. Each event is delivered to one worker of the group, instead of to every process.
   */
  group?: string;
  /** Where a new group starts reading. Default `'now'`. */
  start?: 'now' | 'oldest';
  /** The most events that a worker handles at once. Default 16. */
  prefetch?: number;
  /** How many times a group is given an event before it goes to the dead-letter stream. Default 5. */
  tries?: number;
  /** Milliseconds before a failed event is tried again. It doubles each time, up to `lease`. Default 1000. */
  retryDelay?: number;
  /** How long a worker may be unresponsive before its events go to another, in milliseconds. Default 15,000. */
  lease?: number;
  /** The size of the send queue. An event that does not fit fails with `OVERFLOW`. Default 64 MiB. */
  pendingBytes?: number;
  /** The largest allowed event data, as JSON. A larger event fails with `TOO_LARGE`. Default 1 MiB. */
  eventBytes?: number;
  /** The module's name, and `meta.origin` of what it receives. Default `'redis'`, or `'redis:<group>'`. */
  name?: string;
  /** The modules that must be ready before this one starts. */
  requires?: readonly string[];
}

/** The data of `rail.redis.gap`: events may have been lost, so reload what you built from them. */
export interface GapEvent {
  /**
   * `trimmed` means that entries are missing, `reset` that Redis was emptied, restarted or failed over, and `group`
   * that the consumer group was deleted.
   */
  reason: 'trimmed' | 'reset' | 'group';
  /** Set, with the reason `trimmed`, if a sender lost the events before they reached Redis. */
  upstream?: true;
  stream: string;
  group: string | null;
}

/** The data of `rail.redis.dead`: an event has gone to the dead-letter stream. */
export interface DeadEvent {
  stream: string;
  group: string;
  event: string;
  /** The event's `meta.id`. */
  id: string;
  tries: number;
  error: string;
}
