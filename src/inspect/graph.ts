/** Which module emits and hears which event: what was seen, and the subscriptions that have heard nothing yet. */
import { matcher, type EventListenersMap } from '../index.js';
import { isOwnEvent } from './event-store.js';
import type { Tally } from './metrics.js';

export interface GraphEvent {
  /** An event, or the pattern of a waiting subscription. */
  name: string;
  count: number;
  errors: number;
  emitters: string[];
  hearers: string[];
  waiting: string[];
}

export interface Graph {
  modules: string[];
  events: GraphEvent[];
}

export function buildGraph(tally: Tally, subscriptions: EventListenersMap, attached: string[]): Graph {
  const events = new Map<string, GraphEvent>();
  for (const { name, metrics, emitters, hearers } of tally.events.values()) {
    if (isOwnEvent(name) && !hearers.size) continue;
    const { count, errors } = metrics;
    events.set(name, { name, count, errors, emitters: [...emitters], hearers: [...hearers], waiting: [] });
  }

  const seen = [...events.values()];
  for (const [pattern, modules] of Object.entries(subscriptions)) {
    const matches = matcher(pattern);
    const matched = /[*{]/.test(pattern) ? seen.filter(({ name }) => matches(name)) : [events.get(pattern)];
    const served = new Set(matched.flatMap((event) => event?.hearers ?? []));
    const waiting = [...new Set(modules)].filter((module) => !served.has(module));
    if (!waiting.length) continue;
    const event = events.get(pattern) ?? { name: pattern, count: 0, errors: 0, emitters: [], hearers: [] };
    events.set(pattern, { ...event, waiting });
  }

  const linked = [...events.values()].flatMap(({ emitters, hearers, waiting }) => [
    ...emitters,
    ...hearers,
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
    ...events.flatMap(({ name, emitters, hearers, waiting }, index) => [
      `e${index}([${label(name)}])`,
      ...emitters.map((module) => `${ids.get(module)} --> e${index}`),
      ...hearers.map((module) => `e${index} --> ${ids.get(module)}`),
      ...waiting.map((module) => `e${index} -.-> ${ids.get(module)}`),
    ]),
  ].join('\n  ');
}
