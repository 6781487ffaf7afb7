import { createElement, StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import Orders from './recipe.jsx';
import Rename from './recipe.Rename.jsx';
import Results from './recipe.Results.jsx';
import { client, rail, root } from './connect.js';

const mounted = createRoot(root);
const recipes = { Orders, Rename, Results };
const onError = ({ message }) => (window.failure = message);
window.show = ({ recipe = 'Orders', ...props }) =>
  mounted.render(createElement(StrictMode, null, createElement(recipes[recipe], { client, rail, onError, ...props })));

/** Each text that the list has had. */
window.texts = [];
new MutationObserver(() => window.texts.push(root.querySelector('ul')?.textContent)).observe(root, {
  subtree: true,
  childList: true,
  characterData: true,
});
window.unmount = () => mounted.unmount();
