import { createElement, StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import Orders from './recipe.jsx';
import { client, root } from './connect.js';

const mounted = createRoot(root);
window.show = (props) => mounted.render(createElement(StrictMode, null, createElement(Orders, { client, ...props })));
window.unmount = () => mounted.unmount();
