import type { Rail, RailModule } from '../../index.js';
import { dialerOf } from '../connection/clients.js';
import { createBroadcastReader } from './broadcast-reader.js';
import { bridgeSettings, type BridgeSettings } from '../options.js';
import { createSender } from './sender.js';
import { RedisStream } from '../stream/stream.js';
import type { RedisBridgeOptions, RedisClient } from '../types.js';
import { GroupWorker } from './worker.js';

interface Reader {
  start(): Promise<unknown>;
  /** If listeners may still be running, this returns a promise for their end. It never rejects. */
  stop(): Promise<void> | void;
}

function createReader(rail: Rail, stream: RedisStream, settings: BridgeSettings): Reader {
  if (settings.group) return new GroupWorker(rail, stream, settings, settings.group);
  if (settings.receive.length) return createBroadcastReader(rail, stream, settings);
  return { start: () => stream.state(), stop() {} };
}

/**
 * Returns a module that connects this bus to the buses of other processes through a Redis stream. Every other process
 * receives each event once and in order. With `group`, only one worker of the group receives it.
 *
 * `rail.ready()` resolves once the bridge is connected. The bridge opens its own connections, and never closes `redis`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { redisBridge, type RedisClient } from 'rail-bus/redis';
 *
 * declare const redis: RedisClient; // an ioredis or node-redis client
 *
 * const rail = new Rail().attach(redisBridge(redis, { send: ['cache.*'], receive: ['cache.*'] }));
 * await rail.ready();
 * rail.emit('cache.expired', { key: 'prices' });
 * ```
 */
export function redisBridge(redis: RedisClient, options: RedisBridgeOptions): RailModule {
  const dialer = dialerOf(redis);
  const settings = bridgeSettings(options);
  const stops = new WeakMap<object, () => Promise<void>>();

  return {
    name: settings.name,
    requires: settings.requires,
    async connect(rail, { signal }) {
      const stream = new RedisStream(dialer, settings.stream, settings);
      const { sink, sendDuring } = createSender(rail, stream, settings);
      const reader = createReader(rail, stream, settings);
      const release = (): void => {
        sink.release();
        stream.close();
      };
      stops.set(rail, async () => {
        sink.leave();
        // The bridge can be detached before it has connected, and the queued events must still be sent.
        void sink.open();
        await sendDuring(reader.stop());
        await sink.drain(settings.timeout);
        release();
      });
      try {
        await stream.checkPrefix((cause) => rail.reportError(settings.name, 'connect', cause));
        await reader.start();
        await sink.open();
      } catch (cause) {
        if (signal.aborted) return;
        // The bus does not call `disconnect` after a failed `connect`.
        void reader.stop();
        release();
        throw cause;
      }
    },
    disconnect: (rail) => stops.get(rail)?.(),
  };
}
