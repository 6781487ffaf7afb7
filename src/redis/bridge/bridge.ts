import type { Rail, RailModule } from '../../index.js';
import { dialerOf } from '../connection/clients.js';
import { createListener } from './broadcast-reader.js';
import { bridgeSettings, type BridgeSettings } from '../options.js';
import { createSender } from './sender.js';
import { Stream } from '../stream/stream.js';
import type { RedisBridgeOptions, RedisClient } from '../types.js';
import { Worker } from './worker.js';

interface Reader {
  start(): Promise<unknown>;
  /** Returns a promise, which never rejects, if listeners may still be at work. */
  stop(): Promise<void> | void;
}

function createReader(rail: Rail, stream: Stream, settings: BridgeSettings): Reader {
  if (settings.group) return new Worker(rail, stream, settings, settings.group);
  if (settings.receive.length) return createListener(rail, stream, settings);
  return { start: () => stream.state(), stop() {} };
}

/**
 * A module that joins this bus to others through a Redis stream. Every other process gets each event once and in
 * order; with `group`, one worker does. `rail.ready()` waits until it reads. It never closes `redis`.
 */
export function redisBridge(redis: RedisClient, options: RedisBridgeOptions): RailModule {
  const dialer = dialerOf(redis);
  const settings = bridgeSettings(options);
  const stops = new WeakMap<object, () => Promise<void>>();

  return {
    name: settings.name,
    requires: settings.requires,
    async connect(rail, { signal }) {
      const stream = new Stream(dialer, settings.stream, settings);
      const { outlet, sendDuring } = createSender(rail, stream, settings);
      const reader = createReader(rail, stream, settings);
      const release = (): void => {
        outlet.release();
        stream.close();
      };
      stops.set(rail, async () => {
        outlet.leave();
        // It may be detached before it has connected, with events waiting.
        void outlet.open();
        await sendDuring(reader.stop());
        await outlet.drain(settings.timeout);
        release();
      });
      try {
        await stream.checkPrefix((cause) => rail.reportError(settings.name, 'connect', cause));
        await reader.start();
        await outlet.open();
      } catch (cause) {
        if (signal.aborted) return;
        // The bus calls no `disconnect` after a failed `connect`.
        void reader.stop();
        release();
        throw cause;
      }
    },
    disconnect: (rail) => stops.get(rail)?.(),
  };
}
