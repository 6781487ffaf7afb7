import { board } from './board.js';
import { createCable } from './cable.js';
import { status } from './status.js';
import { store } from './store.js';

const { Rail, inspector, socketClient } = RailJS;

const rail = new Rail({ name: 'this tab' });
const panel = inspector();
const cable = createCable();

rail.attach(panel);
rail.attach(store());
rail.attach(board());
rail.attach(status(cable));
rail.attach(
  socketClient({
    url: `ws://${location.host}/rail`,
    send: ['order.*'],
    receive: ['db.orders.*'],
    reconnect: { minDelay: 200, maxDelay: 1000 },
    WebSocket: cable.WebSocket,
  }),
);
panel.mount(document.querySelector('#inspector'));
