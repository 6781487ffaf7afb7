import * as crypto from 'node:crypto';
import { Rail } from 'rail-bus';
import { stonyxClient, stonyxEvents } from 'rail-bus/stonyx';
import { stonyxServer } from 'rail-bus/stonyx/server';
import { WebSocket } from 'ws';

const rail = new Rail<{ 'chat.say': { text: string } }>();

const { setup, subscribe, emit, Events } = stonyxEvents(rail);
setup(['saved']);
subscribe('saved', (id: number, name: string) => name.repeat(id))();
emit('saved', 1, 'a') satisfies Promise<void>;
new Events().clear('saved');
// @ts-expect-error names come in a list
setup('saved');

const client = stonyxClient({ url: 'ws://localhost', authKey: 'key', authData: async () => ({}), WebSocket, crypto });
client.state satisfies 'connecting' | 'open' | 'closed';
// @ts-expect-error there is no default key
stonyxClient({ url: 'ws://localhost' });
// @ts-expect-error no such limit
stonyxClient({ url: 'ws://localhost', authKey: 'key', limits: { messageRate: 1 } });

const server = stonyxServer({
  authKey: 'key',
  authenticate: async ({ token }, request) => (token ? { room: request.url ?? '/' } : null),
  allow: (peer, event) => event.startsWith(peer.user.room),
});
server.sendTo((peer) => peer.user.room === '/', 'chat.say', { text: 'hello' }) satisfies number;
// @ts-expect-error the user is what authenticate returns
server.peers[0].user.name satisfies string;
// @ts-expect-error allow is synchronous
stonyxServer({ authKey: 'key', allow: async () => true });

rail.attach(client).attach(server);
rail.on('rail.socket.gap', ({ reason }) => reason satisfies string);
// @ts-expect-error status events are typed
rail.on('rail.socket.join', ({ peerId }) => peerId satisfies number);
