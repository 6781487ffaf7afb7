import { createClassComponent } from 'svelte/legacy';
import Orders from './recipe.svelte';
import { client, root } from './connect.js';

let mounted;
window.show = (props) =>
  mounted
    ? mounted.$set(props)
    : void (mounted = createClassComponent({ component: Orders, target: root, props: { client, ...props } }));
window.unmount = () => mounted.$destroy();
