/** What a panel shows, apart from how. */
import { matcher } from '../../index.js';
import type { Graph } from '../graph.js';
import type { Entry, Memory } from '../event-store.js';
import type { Metrics } from '../types.js';

export const TABS = ['Timeline', 'Errors', 'Unheard', 'Graph', 'Metrics'] as const;
export type Tab = (typeof TABS)[number];

export interface Source {
  memory: Memory;
  graph(): Graph;
  title(): string;
}

/** The memory at one moment. Pausing holds on to one. */
export interface Scene {
  total: number;
  lists: Partial<Record<Tab, Entry[]>> & { Timeline: Entry[] };
  metrics: Metrics;
  graph?: Graph;
}

export interface State {
  tab: Tab;
  filter: string;
  paused: Scene | undefined;
  selected: Entry | undefined;
}

/** Changes the state and draws it at once. */
export type Update = (change: Partial<State>) => void;

/** Whether the filter lets an event or module through, given the modules that have to do with it. */
export type Filter = (name: string, modules?: string[]) => boolean;

export const capture = ({ memory, graph }: Source, withGraph: boolean): Scene => ({
  total: memory.total,
  lists: { Timeline: memory.timeline(), Errors: [...memory.failed], Unheard: [...memory.unheard.values()] },
  metrics: memory.tally.metrics(),
  graph: withGraph ? graph() : undefined,
});

function parseTerm(term: string): Filter {
  try {
    if (/[*{]/.test(term)) return matcher(term);
  } catch {
    // Half typed, or part of a name: look for it as text.
  }
  const text = term.toLowerCase();
  return (name, modules = []) => [name, ...modules].some((candidate) => candidate.toLowerCase().includes(text));
}

/** Every term must hold. A term is text or a pattern, and a leading minus turns it around. */
export function parseFilter(filter: string): Filter {
  const terms = (filter.match(/\S+/g) ?? [])
    .filter((term) => term !== '-')
    .map((term) => ({ wanted: term[0] !== '-', test: parseTerm(term.replace(/^-/, '')) }));
  return (name, modules) => terms.every(({ wanted, test }) => test(name, modules) === wanted);
}
