import { h, reactive, render } from 'vue';
import Orders from './recipe.vue';
import { client, root } from './connect.js';

// A ref or a store holds a client behind a proxy.
window.show = (props) => render(h(Orders, reactive({ client, ...props })), root);
window.unmount = () => render(null, root);
