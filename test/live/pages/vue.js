import { h, render } from 'vue';
import Orders from './recipe.vue';
import { client, root } from './connect.js';

window.show = (props) => render(h(Orders, { client, ...props }), root);
window.unmount = () => render(null, root);
