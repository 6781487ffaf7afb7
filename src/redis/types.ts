import type { Patterns } from '../delivery/event-filter.js';

declare module '../index.js' {
  interface RailEvents {
    'rail.redis.gap': GapEvent;
    'rail.redis.dead': DeadEvent;
  }
}

/** An ioredis or node-redis client for one server. Rail only copies it, so it need not be connected. */
export interface RedisClient {
  duplicate(...options: any[]): unknown;
}

export interface RedisLogOptions {
  /** The start of every key that is used. Default `'rail'`. */
  stream?: string;
  /** The entries that the stream keeps. Default 100,000. */
  maxLength?: number;
  /** Milliseconds to wait for Redis before reconnecting. Default 10,000. */
  timeout?: number;
}

export interface RedisBridgeOptions extends RedisLogOptions {
  /** What goes to the stream. Requests never do. */
  send?: Patterns;
  /** What is taken from the stream. */
  receive?: Patterns;
  /** Each event goes to one of the workers that share this name, in place of every process. */
  group?: string;
  /** Where a group begins when it is first made. Default `'now'`. */
  start?: 'now' | 'oldest';
  /** The most events that a worker handles at once. Default 16. */
  prefetch?: number;
  /** Deliveries of an event within a group before it goes to the dead-letter stream. Default 5. */
  tries?: number;
  /** Milliseconds before a failed event is tried again. It doubles each time, up to `lease`. Default 1000. */
  retryDelay?: number;
  /** Milliseconds of silence after which a worker's events go to another. Default 15,000. */
  lease?: number;
  /** Bytes that may wait for Redis. An event past that fails with `OVERFLOW`. Default 64 MiB. */
  pendingBytes?: number;
  /** The size of an event's data as JSON. A larger one fails with `TOO_LARGE`. Default 1 MiB. */
  eventBytes?: number;
  /** The module's name, and `meta.origin` of what it receives. Default `'redis'`, or `'redis:<group>'`. */
  name?: string;
  /** The modules that must be ready before this one starts. */
  requires?: readonly string[];
}

/** The data of `rail.redis.gap`: events may have been lost, so reload what you built from them. */
export interface GapEvent {
  /** `trimmed`: entries are missing. `reset`: Redis lost its data, restarted or failed over. `group`: it was deleted. */
  reason: 'trimmed' | 'reset' | 'group';
  /** With `trimmed`: a sender lost the events before they reached Redis. */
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
