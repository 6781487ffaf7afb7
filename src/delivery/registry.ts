/**
 * Where the adapters of one bus meet. An intake brings events from a store, and an outlet queues them for the next hop.
 * They find each other here, so that the order in which they are attached does not matter.
 */
import type { Rail } from '../index.js';
import type { Gap } from './gap.js';
import type { DeliverySource } from './source.js';
import type { DeliverySink } from './sink.js';
import { DELIVERY_REGISTRY } from '../internal/symbols.js';

export interface DeliveryRegistry {
  /** By module name, which is the `meta.origin` of their events. */
  sources: Map<string, DeliverySource<any>>;
  sinks: Set<DeliverySink<any>>;
  /** One for each outlet that is being detached. */
  detachingSinks: Set<Promise<unknown>>;
}

export const registryOf = (rail: Rail): DeliveryRegistry =>
  ((rail as { [DELIVERY_REGISTRY]?: DeliveryRegistry })[DELIVERY_REGISTRY] ??= {
    sources: new Map(),
    sinks: new Set(),
    detachingSinks: new Set(),
  });

/** For a relay: queues a gap in each outlet that sends on what relays bring. */
export const announceToClients = (rail: Rail, gap: Gap, id?: string): Promise<unknown> =>
  Promise.all([...registryOf(rail).sinks].map((outlet) => outlet.isRelay || outlet.announce(gap, id)));
