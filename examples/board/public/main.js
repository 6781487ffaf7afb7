import { board } from './board.js';
import { createCable } from './cable.js';
import { status } from './status.js';

const { Rail, inspector, liveList, socketClient } = RailJS;

const shop = new URLSearchParams(location.search).get('shop') ?? 'harbour';
for (const link of document.querySelectorAll('nav a'))
  link.ariaCurrent = link.search === `?shop=${shop}` ? 'page' : null;

const rail = new Rail({ name: 'this tab' });
const panel = inspector();
const cable = createCable();
const client = socketClient({
  url: `ws://${location.host}/rail`,
  auth: shop,
  send: ['order.*'],
  reconnect: { minDelay: 200, maxDelay: 1000 },
  WebSocket: cable.WebSocket,
});

rail.attach(panel).attach(board()).attach(status(cable)).attach(client);
panel.mount(document.querySelector('#inspector'));

liveList(client, 'orders').subscribe((state) => rail.emit('orders.changed', state, { origin: 'list' }));
