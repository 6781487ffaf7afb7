import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';

const url = `ws://127.0.0.1:${location.hash.slice(1)}`;

const auth = () => window.tenant ?? 'a';

export const client = socketClient({ url, auth, send: ['order.*'], reconnect: { minDelay: 2, maxDelay: 20 } });
export const rail = new Rail().attach(client);
export const root = document.querySelector('#root');
