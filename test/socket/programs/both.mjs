// A server and its client in one process, which must end by itself.
import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';
import { socketServer } from 'rail-bus/socket/server';

const [far, near] = [new Rail(), new Rail()];
const server = socketServer({ port: 0, authenticate: () => true, accept: 'double', publish: 'news' });
await far.attach(server).ready();
far.handle('double', (n) => (far.emit('news', 'é'), n * 2));
near.on('news', (text) => console.log(text));
await near.attach(socketClient({ url: `ws://127.0.0.1:${server.port}`, send: 'double', receive: 'news' })).ready();
console.log(`${await near.request('double', 21, { timeout: 60_000 })}`);
await far.close();
await near.close();
