import type { RailModule } from '../index.js';

export interface InspectorOptions {
  /** The module's name. Default `'inspector'`. */
  name?: string;
  /** How many events the timeline keeps, up to 100,000. Default 1000. With 0, no data is read or kept. */
  limit?: number;
  /** Masks fields whose name contains one of these, besides passwords, tokens and the like. */
  mask?: readonly string[];
}

export interface MountOptions {
  /** Default `'auto'`, which follows the system. */
  theme?: 'auto' | 'light' | 'dark';
}

export interface CallMetrics {
  /** Calls of listeners and responders. */
  calls: number;
  errors: number;
  /** The total milliseconds until those calls returned or settled, excluding the listeners that ran inside them. */
  time: number;
  /** Milliseconds of the slowest call. */
  maxTime: number;
}

export interface EventMetrics extends CallMetrics {
  /** How often it was delivered. */
  count: number;
  /** How often no listener or responder was called. */
  unheard: number;
}

export interface ModuleMetrics extends CallMetrics {
  emitted: number;
}

export interface Metrics {
  events: Record<string, EventMetrics>;
  modules: Record<string, ModuleMetrics>;
}

export interface Inspector extends RailModule {
  /** A Mermaid flowchart of which module emits and receives which event. */
  graph(): string;
  /** Counts, errors and listener time so far, by event and by module. */
  metrics(): Metrics;
  /**
   * Shows the live panel in a DOM element, and returns a function that removes it. Detaching the inspector removes it
   * too. The element has a structural type, so that a server project needs no DOM types.
   */
  mount(element: { appendChild(node: any): unknown }, options?: MountOptions): () => void;
}
