/**
 * Builds the graph of which module emits and receives which event, including subscriptions that have received nothing
 * yet.
 */
import { matcher, type EventListenersMap } from '../index.js';
import { isOwnEvent } from './event-store.js';
import type { MetricsCounter } from './metrics.js';

export interface GraphEvent {
  /** An event name, or the pattern of a subscription that has received nothing. */
  name: string;
  count: number;
  errors: number;
  emitters: string[];
  receivers: string[];
  /** The modules that subscribe to it but have not received it. */
  waiting: string[];
}

export interface Graph {
  modules: string[];
  events: GraphEvent[];
}

export function buildGraph(counter: MetricsCounter, subscriptions: EventListenersMap, attached: string[]): Graph {
  const events = new Map<string, GraphEvent>();
  for (const { name, metrics, emitters, receivers } of counter.events.values()) {
    if (isOwnEvent(name) && !receivers.size) continue;
    const { count, errors } = metrics;
    events.set(name, { name, count, errors, emitters: [...emitters], receivers: [...receivers], waiting: [] });
  }

  const seen = [...events.values()];
  for (const [pattern, modules] of Object.entries(subscriptions)) {
    const matches = matcher(pattern);
    const matched = /[*{]/.test(pattern) ? seen.filter(({ name }) => matches(name)) : [events.get(pattern)];
    const served = new Set(matched.flatMap((event) => event?.receivers ?? []));
    const waiting = [...new Set(modules)].filter((module) => !served.has(module));
    if (!waiting.length) continue;
    const event = events.get(pattern) ?? { name: pattern, count: 0, errors: 0, emitters: [], receivers: [] };
    events.set(pattern, { ...event, waiting });
  }

  const linked = [...events.values()].flatMap(({ emitters, receivers, waiting }) => [
    ...emitters,
    ...receivers,
    ...waiting,
  ]);
  return { modules: [...new Set([...attached, ...linked])], events: [...events.values()] };
}

/** Mermaid reads HTML, Markdown and its own syntax in a label, so all but plain characters become entity codes. */
function label(name: string): string {
  const escaped = name.replace(/[^\p{L}\p{N} .(){}-]/gu, (character) => `#${character.codePointAt(0)};`);
  return `"${escaped || ' '}"`;
}

export function toMermaid({ modules, events }: Graph): string {
  const ids = new Map(modules.map((module, index) => [module, `m${index}`]));
  return [
    'flowchart LR',
    ...modules.map((module) => `${ids.get(module)}[${label(module)}]`),
    ...events.flatMap(({ name, emitters, receivers, waiting }, index) => [
      `e${index}([${label(name)}])`,
      ...emitters.map((module) => `${ids.get(module)} --> e${index}`),
      ...receivers.map((module) => `e${index} --> ${ids.get(module)}`),
      ...waiting.map((module) => `e${index} -.-> ${ids.get(module)}`),
    ]),
  ].join('\n  ');
}
