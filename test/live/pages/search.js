/** A component with `keepRows`. `renders` records what each render showed. */
import { createElement as h, StrictMode } from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import { useLiveList } from 'rail-bus/react';
import { client, root } from './connect.js';

const renders = [];

function Search({ name = 'orders', status }) {
  const result = useLiveList(client, name, { status }, { keepRows: true });
  const text = [result.status, ...result.rows.map(({ item }) => item)].join(' ');
  renders.push({ text, synced: result.synced });
  return h('output', null, text);
}

const mounted = createRoot(root);
Object.assign(window, {
  renders,
  show: (props) => flushSync(() => mounted.render(h(StrictMode, null, h(Search, props)))),
});
