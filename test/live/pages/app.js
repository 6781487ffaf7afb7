/** A component that uses every hook with inline arguments. Node renders it, and the browser hydrates it. */
import { createElement as h, StrictMode } from 'react';
import { useEvent, useLiveList, useSocketState } from 'rail-bus/react';

function Orders({ client, rail, status, sign, label, seen }) {
  const state = useLiveList(client, 'orders', { status }, { sort: (a, b) => sign * (a.id - b.id) });
  useEvent(rail, 'bell.*', (data, { event }) => seen.heard.push(`${label} ${event} ${data}`));
  seen.renders.push({ status, state });
  return h(
    'main',
    null,
    h('output', null, `${useSocketState(client)} ${state.status}`),
    h('ul', null, ...state.rows.map(({ item }) => h('li', null, item))),
  );
}

export const app = (props) => h(StrictMode, null, h(Orders, { status: 'new', sign: 1, label: 'first', ...props }));
