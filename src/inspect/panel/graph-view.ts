/**
 * Draws the graph in three columns: emitters, events and receivers. With this layout, a cycle needs no backward arrow.
 */
import type { Graph, GraphEvent } from '../graph.js';
import { clip } from '../value-preview.js';
import { h, type VirtualChild, type VirtualElement } from './dom.js';
import { note, number } from './format.js';
import type { PanelFilter } from './state.js';

const MAX_EVENTS = 60;
const WIDTH = 720;
const TOP = 46;
const ROW_SPACING = 36;
const BOX_HEIGHT = 26;
const CHARACTER_WIDTH = 7.3;

interface GraphColumn {
  title: string;
  x: number;
  width: number;
}

const EMITTERS: GraphColumn = { title: 'Emitted by', x: 2, width: 136 };
const EVENTS: GraphColumn = { title: 'Event', x: 226, width: 268 };
const RECEIVERS: GraphColumn = { title: 'Heard by', x: 582, width: 136 };

const receiversOf = ({ receivers, waiting }: GraphEvent): string[] => [...receivers, ...waiting];

const levelOf = (row: number): number => TOP + row * ROW_SPACING;

/** Places each module at the average height of its events, or in the nearest free row below. */
function place(events: GraphEvent[], modulesOf: (event: GraphEvent) => string[]): Map<string, number> {
  const rows = new Map<string, number[]>();
  events.forEach((event, row) => {
    for (const module of modulesOf(event)) rows.set(module, [...(rows.get(module) ?? []), row]);
  });
  const middles = [...rows].map(([module, own]) => ({ module, row: own.reduce((a, b) => a + b) / own.length }));
  let taken = -1;
  return new Map(
    middles
      .sort((a, b) => a.row - b.row)
      .map(({ module, row }) => [module, levelOf((taken = Math.max(row, taken + 1)))]),
  );
}

function box({ x, width }: GraphColumn, y: number, kind: string, name: string, count = ''): VirtualElement {
  const room = Math.floor((width - 24) / CHARACTER_WIDTH) - (count ? count.length + 1 : 0);
  return h(
    'g',
    { class: kind },
    h('title', {}, name),
    h('rect', { x, y: y - BOX_HEIGHT / 2, width, height: BOX_HEIGHT, rx: kind === 'module' ? 5 : BOX_HEIGHT / 2 }),
    h('text', { x: x + 12, y }, clip(name, room)),
    h('text', { x: x + width - 12, y, class: 'count' }, count),
  );
}

function arrow(from: GraphColumn, fromY: number, to: GraphColumn, toY: number, kind: string): VirtualElement {
  const start = from.x + from.width;
  const middle = (start + to.x) / 2;
  const curve = `M${start} ${fromY}C${middle} ${fromY} ${middle} ${toY} ${to.x - 6} ${toY}`;
  const head = `M${to.x - 7} ${toY - 3.5}l7 3.5l-7 3.5z`;
  return h('g', { class: kind }, h('path', { d: curve }), h('path', { d: head, class: 'head' }));
}

const kindOf = ({ count, errors, receivers }: GraphEvent): string =>
  `event ${!count ? 'waiting' : errors ? 'failed' : receivers.length ? 'heard' : 'unheard'}`;

const sentence = (event: GraphEvent): string =>
  `${event.name}: from ${event.emitters.join(', ') || 'nobody yet'} to ${receiversOf(event).join(', ') || 'nobody'}.`;

export function graphView(graph: Graph, filter: PanelFilter): VirtualChild[] {
  const matching = graph.events.filter((event) => filter(event.name, [...event.emitters, ...receiversOf(event)]));
  if (!matching.length) return [note('No events or listeners to draw.')];

  const events = matching.slice(0, MAX_EVENTS);
  const emitters = place(events, (event) => event.emitters);
  const receivers = place(events, receiversOf);
  const height = Math.max(levelOf(events.length - 1), ...emitters.values(), ...receivers.values()) + ROW_SPACING / 2;
  const eventView = (event: GraphEvent, row: number): VirtualElement => {
    const y = levelOf(row);
    return h(
      'g',
      { class: 'flow' },
      ...event.emitters.map((module) => arrow(EMITTERS, emitters.get(module)!, EVENTS, y, 'arrow')),
      ...event.receivers.map((module) => arrow(EVENTS, y, RECEIVERS, receivers.get(module)!, 'arrow')),
      ...event.waiting.map((module) => arrow(EVENTS, y, RECEIVERS, receivers.get(module)!, 'arrow waiting')),
      box(EVENTS, y, kindOf(event), event.name, event.count ? number(event.count) : ''),
    );
  };

  return [
    h(
      'svg',
      {
        viewBox: `0 0 ${WIDTH} ${height}`,
        role: 'img',
        'aria-label': `Module graph. ${events.map(sentence).join(' ')}`,
      },
      ...[EMITTERS, EVENTS, RECEIVERS].map(({ title, x }) => h('text', { x: x + 12, y: 14, class: 'heading' }, title)),
      h('g', {}, ...events.map(eventView)),
      h('g', {}, ...[...emitters].map(([module, y]) => box(EMITTERS, y, 'module', module))),
      h('g', {}, ...[...receivers].map(([module, y]) => box(RECEIVERS, y, 'module', module))),
    ),
    note(
      matching.length > events.length
        ? `The first ${MAX_EVENTS} of ${number(matching.length)} events. Filter to see others.`
        : 'Red: failed. Amber: nobody heard it. Dashed: subscribed, and nothing heard yet.',
    ),
  ];
}
