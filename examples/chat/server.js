// A chat whose rooms are channels, for users whose tokens expire.
// Run: node examples/chat/server.js [port] [seconds that a token lasts]
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { Rail, RailError } from 'rail-bus';
import { segment, socketServer } from 'rail-bus/socket/server';
import { sign, verify } from './tokens.js';

const [port = 3000, seconds = 60] = process.argv.slice(2).map(Number);

const accounts = new Map([
  ['admin', { id: 'admin', rooms: ['lobby', 'staff'] }],
  ['guest', { id: 'guest', rooms: ['lobby'] }],
]);

const files = new Map([
  ['/', ['index.html', 'text/html; charset=utf-8']],
  ['/rail.js', ['../../dist/rail.esm.js', 'text/javascript']],
  ['/socket.js', ['../../dist/socket.js', 'text/javascript']],
]);

const http = createServer(async (request, response) => {
  const [path, query] = request.url.split('?');
  if (path === '/token') {
    // An application would look at its session cookie here.
    const account = accounts.get(new URLSearchParams(query).get('as'));
    return response.writeHead(account ? 200 : 401).end(account && sign(account, seconds * 1000));
  }
  const [file, type] = files.get(path) ?? [];
  if (!file) return response.writeHead(404).end();
  response.writeHead(200, { 'content-type': type }).end(await readFile(new URL(file, import.meta.url)));
});

const isMember = (peer, room) => peer.user.rooms.includes(room);

const rail = new Rail().attach(
  socketServer({
    server: http,
    authenticate: verify,
    expires: (user) => user.expiresAt,
    accept: ['chat.send', 'chat.rooms'],
    channels: { 'room.{id}': (peer, { id }) => isMember(peer, decodeURIComponent(id)) },
  }),
);

// Middleware, because what it throws goes back to the sender.
rail.use('chat.send', ({ data, meta }, next) => {
  if (typeof data?.text !== 'string' || data.text.length > 1000) {
    throw new RailError('INVALID_PAYLOAD', 'A message is text of at most 1000 characters');
  }
  if (!isMember(meta.peer, data.room)) throw new RailError('FORBIDDEN', 'You are not in that room');
  return next();
});
rail.on('chat.send', ({ room, text }, { peer }) =>
  rail.emit(`room.${segment(room)}.message`, { text, from: peer.user.id }),
);
rail.handle('chat.rooms', (_, { peer }) => peer.user.rooms);

await rail.ready();
http.listen(port, '127.0.0.1', () => {
  const url = `http://127.0.0.1:${http.address().port}`;
  console.log(`Open ${url}/?as=admin and ${url}/?as=guest`);
});
