// Talks to the test's server through a cut, prints what it heard, and must then end by itself.
import process from 'node:process';
import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';

const [url, platform] = process.argv.slice(2);
const rail = new Rail();
const heard = [];
rail.on('down.*', (data) => heard.push(data instanceof Map ? data.get(1n)[0] : data));
rail.on('rail.socket.open', ({ resumed }) => heard.push(resumed));
const done = rail.waitFor('down.done', 60_000);
const WebSocket = platform ? globalThis.WebSocket : undefined;
rail.attach(socketClient({ url, auth: 'ann', send: 'up.*', receive: 'down.*', WebSocket }));
await rail.ready();
heard.push(await rail.request('up.double', 21, { timeout: 60_000 }));
rail.emit('up.cut', new Map([[1n, Uint8Array.of(7)]]));
await done;
await rail.close();
console.log(JSON.stringify(heard));
