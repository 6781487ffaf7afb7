/** The life of one panel: its place in the page, and when it is drawn. */
import type { Entry } from '../event-store.js';
import { detailView } from './detail.js';
import { h, patch, type Child } from './dom.js';
import { note } from './format.js';
import { tabsView, toolbarView } from './header.js';
import { listView } from './list.js';
import { pictureView } from './graph-view.js';
import { nextTop } from './scroll.js';
import { capture, parseFilter, type Source, type State, type Tab, type Update } from './state.js';
import { adoptStyles } from './styles.js';
import { tablesView } from './tables.js';

/** Milliseconds between drawings, however many events come. */
const INTERVAL = 100;

const EMPTY: Partial<Record<Tab, string>> = {
  Timeline: 'No events yet.',
  Errors: 'Nothing has failed.',
  Unheard: 'Every event was heard.',
};

const modulesOf = ({ emitter, calls }: Entry): string[] => [emitter, ...calls.map(({ module }) => module)];

/** Returns a function that removes the panel. */
export function mountPanel(container: Element, theme: string, source: Source): () => void {
  const page = container.ownerDocument;
  const host = page.createElement('div');
  const shadow = host.attachShadow({ mode: 'open' });
  const root = shadow.appendChild(page.createElement('section'));
  root.className = `panel ${theme}`;
  root.setAttribute('aria-label', 'Rail inspector');
  adoptStyles(shadow);
  container.appendChild(host);

  const state: State = { tab: 'Timeline', filter: '', paused: undefined, selected: undefined };
  let listed: Entry[] = [];
  let listHeight = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const findList = () => root.querySelector('.list');

  const update: Update = (change) => {
    Object.assign(state, change);
    // Another list: start at its end.
    if ('tab' in change || 'filter' in change) listed = [];
    draw(change.selected);
  };

  function draw(reveal?: Entry): void {
    const { tab } = state;
    const scene = state.paused ?? capture(source, tab === 'Graph');
    const filter = parseFilter(state.filter);
    const all = scene.lists[tab];
    const entries = (state.filter ? all?.filter((entry) => filter(entry.event, modulesOf(entry))) : all) ?? [];

    const list = findList();
    const viewport = { top: list?.scrollTop ?? 0, height: list?.clientHeight ?? 0 };
    // A list that was at its end stays there when it shrinks.
    viewport.top += Math.max(0, listHeight - viewport.height);
    viewport.top = nextTop(viewport, listed, entries, reveal);
    listed = entries;
    listHeight = viewport.height;

    const content: Child[] = all
      ? [
          listView(entries, viewport, state, scene, update),
          detailView(state.selected, scene.lists.Timeline, update),
          !entries.length && note(all.length ? 'Nothing matches the filter.' : EMPTY[tab]!),
        ]
      : tab === 'Graph'
        ? pictureView(scene.graph!, filter)
        : tablesView(scene.metrics, filter);
    const body = { role: 'tabpanel', 'aria-label': tab, class: all ? 'split' : 'sheet', tabindex: all ? undefined : 0 };
    patch(root, [
      toolbarView(source, state, update),
      tabsView(source, state, scene, update),
      h('div', body, ...content),
    ]);

    const drawn = findList();
    if (!drawn) return;
    // Setting it to what it is would still stop a smooth scroll.
    if (Math.abs(drawn.scrollTop - viewport.top) >= 1) drawn.scrollTop = viewport.top;
    // A new list had no height to go by.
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
  source.memory.watchers.add(schedule);
  draw();

  return () => {
    source.memory.watchers.delete(schedule);
    resizing.disconnect();
    clearTimeout(timer);
    host.remove();
  };
}
