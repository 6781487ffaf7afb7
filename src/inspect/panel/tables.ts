/** Shows the metrics as tables, sorted by total time. */
import type { CallMetrics, Metrics } from '../types.js';
import { h, type VirtualChild, type VirtualElement } from './dom.js';
import { duration, note, number } from './format.js';
import type { PanelFilter } from './state.js';

const MAX_ROWS = 100;

function table<T extends CallMetrics>(
  subject: string,
  totals: Record<string, T>,
  emitted: (total: T) => number,
  filter: PanelFilter,
): VirtualChild[] {
  const rows = Object.entries(totals)
    .filter(([name]) => filter(name))
    .sort(([, a], [, b]) => b.time - a.time);
  const row = ([name, total]: [string, T]): VirtualElement =>
    h(
      'tr',
      {},
      h('th', { scope: 'row', title: name }, name),
      h('td', {}, number(emitted(total))),
      h('td', {}, number(total.calls)),
      h('td', { class: total.errors ? 'error' : undefined }, number(total.errors)),
      ...[total.time, total.maxTime].map((time) => h('td', {}, total.calls ? duration(time) : '–')),
    );
  const headings = [subject, 'Emitted', 'Calls', 'Errors', 'Time', 'Slowest'];
  return [
    h(
      'table',
      { 'aria-label': `${subject} metrics` },
      h('thead', {}, h('tr', {}, ...headings.map((heading) => h('th', { scope: 'col' }, heading)))),
      h('tbody', {}, ...rows.slice(0, MAX_ROWS).map(row)),
    ),
    rows.length > MAX_ROWS && note(`The first ${MAX_ROWS} of ${number(rows.length)}. Filter to see others.`),
  ];
}

export const tablesView = ({ events, modules }: Metrics, filter: PanelFilter): VirtualChild[] => [
  ...table('Module', modules, ({ emitted }) => emitted, filter),
  ...table('Event', events, ({ count }) => count, filter),
];
