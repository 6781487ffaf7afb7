/** Adds a panel to the page, and decides when to redraw it. */
import type { RecordedEvent } from '../event-store.js';
import { detailView } from './detail.js';
import { h, patch, type VirtualChild } from './dom.js';
import { note } from './format.js';
import { tabsView, toolbarView } from './header.js';
import { listView } from './list.js';
import { graphView } from './graph-view.js';
import { nextTop } from './scroll.js';
import { capture, parseFilter, type PanelSource, type PanelState, type PanelTab, type PanelUpdate } from './state.js';
import { adoptStyles } from './styles.js';
import { tablesView } from './tables.js';

/** The shortest interval between redraws that events cause, in milliseconds. */
const INTERVAL = 100;

const EMPTY: Partial<Record<PanelTab, string>> = {
  Timeline: 'No events yet.',
  Errors: 'Nothing has failed.',
  Unheard: 'Every event was heard.',
};

const modulesOf = ({ emitter, calls }: RecordedEvent): string[] => [emitter, ...calls.map(({ module }) => module)];

/** Returns a function that removes the panel. */
export function mountPanel(container: Element, theme: string, source: PanelSource): () => void {
  const page = container.ownerDocument;
  const host = page.createElement('div');
  const shadow = host.attachShadow({ mode: 'open' });
  const root = shadow.appendChild(page.createElement('section'));
  root.className = `panel ${theme}`;
  root.setAttribute('aria-label', 'Rail inspector');
  adoptStyles(shadow);
  container.appendChild(host);

  const state: PanelState = { tab: 'Timeline', filter: '', paused: undefined, selected: undefined };
  let listed: RecordedEvent[] = [];
  let listHeight = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const findList = () => root.querySelector('.list');

  const update: PanelUpdate = (change) => {
    Object.assign(state, change);
    // A different list is shown now, and it starts scrolled to its end.
    if ('tab' in change || 'filter' in change) listed = [];
    draw(change.selected);
  };

  function draw(reveal?: RecordedEvent): void {
    const { tab } = state;
    const snapshot = state.paused ?? capture(source, tab === 'Graph');
    const filter = parseFilter(state.filter);
    const all = snapshot.lists[tab];
    const entries = (state.filter ? all?.filter((entry) => filter(entry.event, modulesOf(entry))) : all) ?? [];

    const list = findList();
    const viewport = { top: list?.scrollTop ?? 0, height: list?.clientHeight ?? 0 };
    // A list that was at its end stays there when it shrinks.
    viewport.top += Math.max(0, listHeight - viewport.height);
    viewport.top = nextTop(viewport, listed, entries, reveal);
    listed = entries;
    listHeight = viewport.height;

    const content: VirtualChild[] = all
      ? [
          listView(entries, viewport, state, snapshot, update),
          detailView(state.selected, snapshot.lists.Timeline, update),
          !entries.length && note(all.length ? 'Nothing matches the filter.' : EMPTY[tab]!),
        ]
      : tab === 'Graph'
        ? graphView(snapshot.graph!, filter)
        : tablesView(snapshot.metrics, filter);
    const body = { role: 'tabpanel', 'aria-label': tab, class: all ? 'split' : 'sheet', tabindex: all ? undefined : 0 };
    patch(root, [
      toolbarView(source, state, update),
      tabsView(source, state, snapshot, update),
      h('div', body, ...content),
    ]);

    const drawn = findList();
    if (!drawn) return;
    // Assigning even the current value would interrupt a smooth scroll.
    if (Math.abs(drawn.scrollTop - viewport.top) >= 1) drawn.scrollTop = viewport.top;
    // A newly created list had no height yet, so it is drawn again.
    if (drawn !== list) draw(reveal);
  }

  function schedule(): void {
    timer ??= setTimeout(() => {
      timer = undefined;
      draw();
    }, INTERVAL);
  }

  const resizing = new page.defaultView!.ResizeObserver(schedule);
  resizing.observe(host);
  source.store.watchers.add(schedule);
  draw();

  return () => {
    source.store.watchers.delete(schedule);
    resizing.disconnect();
    clearTimeout(timer);
    host.remove();
  };
}
