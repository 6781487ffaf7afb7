import { flushSync } from 'react-dom';
import { hydrateRoot } from 'react-dom/client';
import { app } from './app.js';
import { client, rail, root } from './connect.js';

const seen = { renders: [], heard: [] };
const mounted = hydrateRoot(root, app({ client, rail, seen }));

Object.assign(window, {
  rail,
  seen,
  show: (props) => flushSync(() => mounted.render(app({ client, rail, seen, ...props }))),
  unmount: () => mounted.unmount(),
});
