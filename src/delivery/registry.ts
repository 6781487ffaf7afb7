/**
 * Where the adapters of one bus meet. An intake brings events from a store, and an outlet queues them for the next hop.
 * They find each other here, so that the order in which they are attached does not matter.
 */
import type { Rail } from '../index.js';
import type { Gap } from './gap.js';
import type { Intake } from './source.js';
import type { Outlet } from './sink.js';

/** On the bus and by a registered symbol, since each entry is a bundle of its own. */
const JUNCTION = Symbol.for('rail.junction');

export interface Junction {
  /** By module name, which is the `meta.origin` of their events. */
  intakes: Map<string, Intake<any>>;
  outlets: Set<Outlet<any>>;
  /** One for each outlet that is being detached. */
  closings: Set<Promise<unknown>>;
}

export const junctionOf = (rail: Rail): Junction =>
  ((rail as { [JUNCTION]?: Junction })[JUNCTION] ??= { intakes: new Map(), outlets: new Set(), closings: new Set() });

/** For a relay: queues a gap in each outlet that sends on what relays bring. */
export const tellClients = (rail: Rail, gap: Gap, id?: string): Promise<unknown> =>
  Promise.all([...junctionOf(rail).outlets].map((outlet) => outlet.isRelay || outlet.announce(gap, id)));
