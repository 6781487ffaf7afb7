/** The state of a panel, and its filter. */
import { matcher } from '../../index.js';
import type { Graph } from '../graph.js';
import type { RecordedEvent, InspectorStore } from '../event-store.js';
import type { Metrics } from '../types.js';

export const TABS = ['Timeline', 'Errors', 'Unheard', 'Graph', 'Metrics'] as const;
export type PanelTab = (typeof TABS)[number];

export interface PanelSource {
  store: InspectorStore;
  graph(): Graph;
  title(): string;
}

/** The store's contents at one moment. A paused panel keeps showing the same snapshot. */
export interface PanelSnapshot {
  total: number;
  lists: Partial<Record<PanelTab, RecordedEvent[]>> & { Timeline: RecordedEvent[] };
  metrics: Metrics;
  graph?: Graph;
}

export interface PanelState {
  tab: PanelTab;
  filter: string;
  paused: PanelSnapshot | undefined;
  selected: RecordedEvent | undefined;
}

/** Changes the state and draws it at once. */
export type PanelUpdate = (change: Partial<PanelState>) => void;

/** Whether an event or module passes the filter. `modules` are the modules that emitted or received the event. */
export type PanelFilter = (name: string, modules?: string[]) => boolean;

export const capture = ({ store, graph }: PanelSource, withGraph: boolean): PanelSnapshot => ({
  total: store.total,
  lists: { Timeline: store.timeline(), Errors: [...store.failed], Unheard: [...store.unheard.values()] },
  metrics: store.counter.metrics(),
  graph: withGraph ? graph() : undefined,
});

function parseTerm(term: string): PanelFilter {
  try {
    if (/[*{]/.test(term)) return matcher(term);
  } catch {
    // The term is not a valid pattern, perhaps because it is half typed, so it is matched as text.
  }
  const text = term.toLowerCase();
  return (name, modules = []) => [name, ...modules].some((candidate) => candidate.toLowerCase().includes(text));
}

/** Every term must match. A term is text or a pattern, and a leading minus negates it. */
export function parseFilter(filter: string): PanelFilter {
  const terms = (filter.match(/\S+/g) ?? [])
    .filter((term) => term !== '-')
    .map((term) => ({ wanted: term[0] !== '-', test: parseTerm(term.replace(/^-/, '')) }));
  return (name, modules) => terms.every(({ wanted, test }) => test(name, modules) === wanted);
}
