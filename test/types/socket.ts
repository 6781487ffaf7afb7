import { createServer } from 'node:https';
import { Worker } from 'node:worker_threads';
import { serve } from '@hono/node-server';
import fastify from 'fastify';
import { Rail } from 'rail-bus';
import { portLink, segment, socketClient, type Membership } from 'rail-bus/socket';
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
socketServer({ server: serve({ fetch: () => new Response() }), authenticate: () => true });
server.sendTo((peer) => peer.user.id === 1, 'chat.send', { text: '' });
// @ts-expect-error The user has no such field.
server.sendTo((peer) => peer.user.name, 'chat.send');
// @ts-expect-error A promise is truthy, so it would select every peer.
server.sendTo(async (peer) => peer.user.id === 1, 'chat.send');
// @ts-expect-error The same applies if only some results are promises.
server.evict((peer) => peer.user.id === 1 || Promise.resolve(false), 'room.1');
declare const picks: [() => unknown, () => any, () => { id: 1 } | undefined, string | (() => boolean)];
server.sendTo(picks[0], 'chat.send');
server.sendTo(picks[1], 'chat.send');
server.sendTo(picks[2], 'chat.send');
server.sendTo(picks[3], 'chat.send');
const tell = <Verdict>(test: () => Verdict) => server.sendTo(test, 'chat.send');
tell(() => true);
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

interface User {
  id: number;
  rooms: string[];
  exp: number;
}
declare const userOf: (token: string) => Promise<User | null>;

const rooms = socketServer({
  port: 0,
  authenticate: userOf,
  expires: (user) => user.exp * 1000,
  expose: (error) => error instanceof RangeError,
  channels: {
    'room.{id}': async (peer, { id }) => peer.user.rooms.includes(id),
    'team.{team}.desk.{desk}': (_peer, { team, desk }) => team === desk,
    // @ts-expect-error The pattern has no such parameter.
    'hall.{id}': (_peer, { room }) => room,
    // @ts-expect-error No rows would pass for a yes.
    'rows.{id}': async () => [],
    // @ts-expect-error The user has no such field.
    'staff.{id}': (peer) => peer.user.isStaff,
  },
});
rooms.members('room.1').forEach((peer) => peer.user.id satisfies number);
rooms.evict((peer) => peer.user.rooms.length === 0, 'room.1');
rooms.peers[0]?.refresh();
// @ts-expect-error An expiry is a number.
socketServer({ port: 0, authenticate: userOf, expires: () => new Date() });

client.join('room.1').then((room: Membership) => room.leave());
client.reconnect();
client.join(`room.${segment(42)}`);
// @ts-expect-error An id must not be missing.
segment(undefined);
socketServer({ port: 0, authenticate: userOf, limits: { drainTime: 1000, strangers: 5, pendingConnections: 5 } });
rail.on('rail.socket.evicted', ({ channel }) => channel satisfies string);
rail.on('rail.socket.refused', ({ reason }) => reason satisfies string);

interface Events {
  'chat.send': { text: string };
  'order:paid': number;
  [name: `room.${string}.message`]: string;
}

socketServer<User, Events>({
  port: 0,
  authenticate: userOf,
  accept: ['chat.send', 'chat.*', 'order:*', 'room.*.message', 'room.42.message', 'room.{id}.message'],
  publish: ['**', '*', 'chat.**', '*.send', '**.send'],
  channels: { 'room.{id}': (peer, { id }) => id && peer.user.rooms.includes(id) },
});
socketServer<User, Events, 'room.{id}' | 'hall.{name}'>({
  port: 0,
  authenticate: userOf,
  channels: {
    'room.{id}': (peer, { id }) => peer.user.rooms.includes(id),
    // @ts-expect-error The pattern has no such parameter.
    'hall.{name}': (_peer, { id }) => id === '1',
  },
});
// @ts-expect-error The map has no such event.
socketServer<User, Events>({ port: 0, authenticate: userOf, accept: ['chat.sned'] });
// @ts-expect-error Nothing in the map matches.
socketServer<User, Events>({ port: 0, authenticate: userOf, publish: 'chats.*' });
socketClient<Events>({ url: '', send: 'chat.send', receive: ['room.**', 'order:paid'] });
// @ts-expect-error The map has no such event.
socketClient<Events>({ url: '', send: ['order:sent'] });
// @ts-expect-error Nothing in the map matches.
socketClient<Events>({ url: '', receive: ['chat.*.*'] });
// Without a map, any list will do.
socketClient({ url: '', send: ['a'] as string[] });
