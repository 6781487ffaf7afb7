/** Keeps running totals for each event and module, and which modules emitted and received each event. */
import type { EventMetrics, Metrics, ModuleMetrics } from './types.js';

/** Event names can contain ids, so their number is unbounded. Names beyond these limits are counted together. */
const MAX_NAMES = 1000;
const MAX_LINKS = 50;
const OTHER = '(other)';

export interface EventCounter {
  name: string;
  metrics: EventMetrics;
  emitters: Set<string>;
  receivers: Set<string>;
}

function slot<T>(table: Map<string, T>, name: string, create: (name: string) => T): T {
  const key = table.size < MAX_NAMES || table.has(name) ? name : OTHER;
  if (!table.has(key)) table.set(key, create(key));
  return table.get(key)!;
}

export function addModule(modules: Set<string>, module: string): void {
  modules.add(modules.size < MAX_LINKS || modules.has(module) ? module : OTHER);
}

const newEvent = (name: string): EventCounter => ({
  name,
  metrics: { count: 0, unheard: 0, calls: 0, errors: 0, time: 0, maxTime: 0 },
  emitters: new Set(),
  receivers: new Set(),
});

const newModule = (): ModuleMetrics => ({ emitted: 0, calls: 0, errors: 0, time: 0, maxTime: 0 });

export class MetricsCounter {
  readonly events = new Map<string, EventCounter>();
  private readonly modules = new Map<string, ModuleMetrics>();

  event(name: string): EventCounter {
    return slot(this.events, name, newEvent);
  }

  module(name: string): ModuleMetrics {
    return slot(this.modules, name, newModule);
  }

  metrics(): Metrics {
    return {
      events: Object.fromEntries([...this.events].map(([name, { metrics }]) => [name, { ...metrics }])),
      modules: Object.fromEntries([...this.modules].map(([name, metrics]) => [name, { ...metrics }])),
    };
  }
}
