// A chat with rooms that only their members can read or write. Run: node examples/chat/server.js [port]
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { Rail, RailError } from 'rail-bus';
import { socketServer } from 'rail-bus/socket/server';

// A real application would check a signed token here.
const accounts = new Map([
  ['admin', { id: 'admin', rooms: ['lobby', 'staff'] }],
  ['guest', { id: 'guest', rooms: ['lobby'] }],
]);

const files = new Map([
  ['/', ['index.html', 'text/html; charset=utf-8']],
  ['/rail.js', ['../../dist/rail.umd.min.js', 'text/javascript']],
  ['/rail.socket.js', ['../../dist/rail.socket.umd.min.js', 'text/javascript']],
]);

const http = createServer(async (request, response) => {
  const [file, type] = files.get(request.url.split('?')[0]) ?? [];
  if (!file) return response.writeHead(404).end();
  response.writeHead(200, { 'content-type': type }).end(await readFile(new URL(file, import.meta.url)));
});

const rail = new Rail();
rail.attach(
  socketServer({
    server: http,
    authenticate: (token) => accounts.get(token),
    accept: ['chat.send', 'chat.rooms'],
    publish: ['chat.message'],
    allow: (peer, event, { room }) => peer.user.rooms.includes(room),
  }),
);

// Middleware, because what it throws goes back to the sender.
rail.use('chat.send', ({ data, meta }, next) => {
  if (typeof data?.text !== 'string' || data.text.length > 1000) {
    throw new RailError('INVALID_PAYLOAD', 'A message is text of at most 1000 characters');
  }
  if (!meta.peer.user.rooms.includes(data.room)) throw new RailError('FORBIDDEN', 'You are not in that room');
  return next();
});
rail.on('chat.send', ({ room, text }, { peer }) => rail.emit('chat.message', { room, text, from: peer.user.id }));
rail.handle('chat.rooms', (_, { peer }) => peer.user.rooms);

await rail.ready();
http.listen(Number(process.argv[2] ?? 3000), '127.0.0.1', () => {
  const url = `http://127.0.0.1:${http.address().port}`;
  console.log(`Open ${url}/?as=admin and ${url}/?as=guest`);
});
