// Closes its client after the test has made the connection drop all data, and must then end by itself.
import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';

const rail = new Rail().attach(socketClient({ url: process.argv[2], auth: 'ann', send: 'up.*' }));
await rail.ready();
rail.emit('up.cut');
await rail.close();
console.log('closed');
