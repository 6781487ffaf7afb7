import { createServer } from 'node:https';
import { Worker } from 'node:worker_threads';
import fastify from 'fastify';
import { Rail } from 'rail-bus';
import { portLink, socketClient } from 'rail-bus/socket';
import { socketServer, type SocketLog } from 'rail-bus/socket/server';
import { WebSocket } from 'ws';

const rail = new Rail<{ 'chat.send': { text: string } }>();
declare const log: SocketLog;

const server = socketServer({
  server: fastify().server,
  authenticate: async (token: string) => (token ? { id: 1, rooms: ['a'] } : null),
  allow: (peer, _event, data) => peer.user.rooms.includes(data.room),
  log,
});
rail.attach(server).attach(socketServer({ server: createServer(), authenticate: () => true }));
server.sendTo((peer) => peer.user.id === 1, 'chat.send', { text: '' });
// @ts-expect-error The user has no such field.
server.sendTo((peer) => peer.user.name, 'chat.send');
// @ts-expect-error `authenticate` is required.
socketServer({ port: 0 });
// @ts-expect-error `allow` is synchronous.
socketServer({ port: 0, authenticate: () => true, allow: async () => true });

const client = socketClient({ url: 'ws://localhost', send: ['chat.send'], reconnect: false, WebSocket });
rail.attach(client).attach(portLink({ port: new Worker('') }));
rail.attach(portLink({ port: new BroadcastChannel('') })).attach(portLink({ port: new MessageChannel().port1 }));
// @ts-expect-error The state is read-only.
client.state = 'open';
// @ts-expect-error There is no such limit.
socketClient({ url: '', limits: { queue: 1 } });

rail.on('rail.socket.open', ({ resumed }) => resumed satisfies boolean);
// @ts-expect-error A gap has a reason, not a code.
rail.on('rail.socket.gap', ({ code }) => code);
// @ts-expect-error A peer id is a string.
rail.on('rail.socket.join', ({ peerId }) => peerId satisfies number);
