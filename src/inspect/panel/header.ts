/** The controls and the tabs. */
import { h, type VirtualElement } from './dom.js';
import { number } from './format.js';
import {
  capture,
  TABS,
  type PanelSnapshot,
  type PanelSource,
  type PanelState,
  type PanelTab,
  type PanelUpdate,
} from './state.js';

export function toolbarView(source: PanelSource, { paused }: PanelState, update: PanelUpdate): VirtualElement {
  const button = (text: string, onclick: () => void): VirtualElement => h('button', { type: 'button', onclick }, text);
  return h(
    'div',
    { class: 'toolbar' },
    h('strong', { class: paused ? 'title paused' : 'title' }, source.title()),
    h('input', {
      type: 'search',
      'aria-label': 'Filter',
      placeholder: 'Filter: text, order.*, -noise',
      spellcheck: false,
      oninput: ({ target }: Event) => update({ filter: (target as HTMLInputElement).value }),
    }),
    button(paused ? 'Resume' : 'Pause', () => update({ paused: paused ? undefined : capture(source, true) })),
    button('Clear', () => {
      source.store.clear();
      update({ selected: undefined, paused: paused && capture(source, true) });
    }),
  );
}

export function tabsView(
  { store }: PanelSource,
  state: PanelState,
  snapshot: PanelSnapshot,
  update: PanelUpdate,
): VirtualElement {
  function onkeydown(event: KeyboardEvent): void {
    const at = TABS.indexOf(state.tab);
    const targets: Record<string, number> = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: -1 };
    if (!(event.key in targets)) return;
    event.preventDefault();
    const index = (targets[event.key]! + TABS.length) % TABS.length;
    update({ tab: TABS[index] });
    ((event.currentTarget as Element).children[index] as HTMLElement).focus();
  }

  const tabView = (tab: PanelTab): VirtualElement => {
    const selected = tab === state.tab;
    const count = tab === 'Timeline' ? 0 : (snapshot.lists[tab]?.length ?? 0);
    return h(
      'button',
      {
        type: 'button',
        role: 'tab',
        'aria-selected': selected,
        tabindex: selected ? 0 : -1,
        onclick: () => update({ tab }),
      },
      tab,
      count > 0 && h('span', { class: tab === 'Errors' ? 'badge failed' : 'badge unheard' }, number(count)),
    );
  };

  const delivered = Object.values(snapshot.metrics.events).reduce((sum, { count }) => sum + count, 0);
  const status = state.paused
    ? `Paused, ${number(store.total - snapshot.total)} new`
    : `${number(delivered)} ${delivered === 1 ? 'event' : 'events'}`;
  return h(
    'div',
    { class: 'tabs' },
    h('div', { role: 'tablist', 'aria-label': 'Views', onkeydown }, ...TABS.map(tabView)),
    h('span', { class: 'status' }, status),
  );
}
