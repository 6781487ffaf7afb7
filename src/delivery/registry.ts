/**
 * Start here to understand this folder. It makes sure that an event which is lost between two adapters is replaced by a
 * gap, a notice that tells the receiver to reload its state.
 *
 * - A source (source.ts) reads events from a store and emits them on the bus. The PostgreSQL feed is one.
 * - A sink (sink.ts) takes events from the bus and queues them for the next store. A socket server's log has one.
 * - A relay connects the buses of several processes, and is both a source and a sink. The Redis bridge is one.
 * - A checkpoint (checkpoint.ts) records how far a source's events have been written to a sink's store.
 * - A standby (standby.ts) is a process whose source emits nothing, because another process holds its consumer.
 *
 * The sources and sinks of one bus find each other through this registry, so they can be attached in any order.
 */
import { RailError, type Rail } from '../index.js';
import type { Gap } from './gap.js';
import type { DeliverySource } from './source.js';
import type { DeliverySink } from './sink.js';
import { DELIVERY_REGISTRY } from '../internal/symbols.js';

export interface DeliveryRegistry {
  /** The sources by module name, which is also the `meta.origin` of their events. */
  sources: Map<string, DeliverySource<any>>;
  sinks: Set<DeliverySink<any>>;
  /** One promise for each sink that is being detached, which resolves when the detach has ended. */
  detachingSinks: Set<Promise<unknown>>;
}

export function registryOf(rail: Rail): DeliveryRegistry {
  const registry = ((rail as { [DELIVERY_REGISTRY]?: DeliveryRegistry })[DELIVERY_REGISTRY] ??= {
    sources: new Map(),
    sinks: new Set(),
    detachingSinks: new Set(),
  });
  if (registry.sources) return registry;
  throw new RailError(
    'UNSUPPORTED_VERSION',
    'This bus has an adapter from rail-bus 0.1. Take all the adapters of one bus from the same version',
  );
}

/**
 * Passes on a gap that a relay has received. It is queued in every sink except those of relays, which would send it
 * back.
 */
export const announceToClients = (rail: Rail, gap: Gap, id?: string): Promise<unknown> =>
  Promise.all([...registryOf(rail).sinks].map((sink) => sink.isRelay || sink.announce(gap, id)));
