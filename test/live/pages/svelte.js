import { mount, unmount } from 'svelte';
import { client, root } from './connect.js';
import Held from './held.svelte';

const mounted = mount(Held, { target: root });
window.show = (props) => mounted.show({ client, ...props });
window.unmount = () => void unmount(mounted);
