/** A list of events. Only the visible rows are rendered, so its cost does not grow with the number of events. */
import type { RecordedEvent } from '../event-store.js';
import { h, type VirtualElement } from './dom.js';
import { clock, duration, number } from './format.js';
import type { PanelSnapshot, PanelState, PanelUpdate } from './state.js';

/** Pixels. */
export const ROW_HEIGHT = 28;

const SPARE_ROWS = 4;
const MAX_INDENT = 6;

export interface Viewport {
  top: number;
  height: number;
}

function remark(entry: RecordedEvent, { tab }: PanelState, { metrics }: PanelSnapshot): string {
  if (tab === 'Unheard') return `${number(metrics.events[entry.event]?.unheard ?? 1)} unheard`;
  if (entry.error !== undefined) return entry.error || 'failed';
  if (entry.unheard) return `${entry.emitter} → nobody`;
  const receivers = [...new Set(entry.calls.map(({ module }) => module))].join(', ');
  return receivers ? `${entry.emitter} → ${receivers}` : entry.emitter;
}

export const statusOf = ({ error, unheard, callCount }: RecordedEvent): string =>
  error !== undefined ? 'failed' : unheard ? 'unheard' : callCount ? 'heard' : 'quiet';

export const timeOf = ({ calls, time }: RecordedEvent): string =>
  calls.some((call) => call.time === undefined) ? 'running' : calls.length ? duration(time) : '';

export function listView(
  entries: RecordedEvent[],
  viewport: Viewport,
  state: PanelState,
  snapshot: PanelSnapshot,
  update: PanelUpdate,
): VirtualElement {
  const page = Math.ceil(viewport.height / ROW_HEIGHT);
  const first = Math.max(0, Math.floor(viewport.top / ROW_HEIGHT) - SPARE_ROWS);
  const shown = entries.slice(first, first + page + 2 * SPARE_ROWS);

  function onkeydown(event: KeyboardEvent): void {
    const at = entries.indexOf(state.selected!);
    const steps: Record<string, number> = { ArrowUp: -1, ArrowDown: 1, PageUp: -page, PageDown: page };
    const ends: Record<string, number> = { Home: 0, End: entries.length - 1 };
    const step = steps[event.key];
    const target = step === undefined ? ends[event.key] : at < 0 ? ends.End : at + step;
    if (target === undefined) return;
    event.preventDefault();
    update({ selected: entries[Math.max(0, Math.min(entries.length - 1, target))] });
  }

  const row = (entry: RecordedEvent, index: number): VirtualElement => {
    const indent = state.tab === 'Timeline' ? Math.min(entry.depth, MAX_INDENT) : 0;
    return h(
      'div',
      {
        id: `event-${entry.id}`,
        class: `row ${statusOf(entry)}`,
        role: 'option',
        'aria-selected': entry === state.selected,
        'aria-posinset': first + index + 1,
        'aria-setsize': entries.length,
        // This uses mousedown, because a busy list may have scrolled by the time the click ends.
        onmousedown: () => update({ selected: entry }),
      },
      h('time', {}, clock(entry.timestamp)),
      h('span', { class: indent ? 'name caused' : 'name', '--indent': indent }, entry.event),
      h('span', { class: 'remark' }, remark(entry, state, snapshot)),
      h('span', { class: 'time' }, timeOf(entry)),
    );
  };

  return h(
    'div',
    {
      class: 'list',
      role: 'listbox',
      tabindex: 0,
      'aria-label': 'Events',
      'aria-activedescendant': shown.includes(state.selected!) ? `event-${state.selected!.id}` : undefined,
      onkeydown,
      onscroll: () => update({}),
    },
    h('div', { class: 'rows', role: 'none', '--rows': entries.length, '--first': first }, ...shown.map(row)),
  );
}
