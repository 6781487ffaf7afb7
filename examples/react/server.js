/** A shared to-do list in React. Vite bundles the page, and PGlite holds the rows. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';
import { build } from 'vite';

const db = await PGlite.create();
await db.exec(`CREATE TABLE todos (id serial PRIMARY KEY, title text NOT NULL, done boolean NOT NULL DEFAULT false);
  INSERT INTO todos (title, done) VALUES ('Grind the beans', true), ('Warm the cups', false), ('Open the door', false)`);

const root = fileURLToPath(new URL('.', import.meta.url));
const { output } = await build({ root, logLevel: 'warn', build: { write: false } });
const server = createServer(({ url }, response) => {
  const file = output.find(({ fileName }) => url === `/${fileName.replace('index.html', '')}`);
  if (!file) return response.writeHead(404).end('Not found');
  response
    .writeHead(200, { 'content-type': file.code ? 'text/javascript' : 'text/html' })
    .end(file.code ?? file.source);
});

const feed = postgresRecords(db, { tables: ['todos'] });
// Anyone on this machine may join. A real server checks a token here.
const sockets = socketServer({ server, path: '/rail', authenticate: () => true, accept: ['todo.*'] });
const lists = liveLists(sockets, { todos: { from: feed, where: (_peer, { done }) => ({ done }), order: '-id' } });

const rail = new Rail();
rail.on('todo.add', ({ title }) => db.query('INSERT INTO todos (title) VALUES ($1)', [title]));
rail.on('todo.mark', ({ id, done }) => db.query('UPDATE todos SET done = $2 WHERE id = $1', [id, done]));
await rail.attach(feed).attach(sockets).attach(lists).ready();

await once(server.listen(Number(process.env.PORT || 3000), '127.0.0.1'), 'listening');
console.log(`To-do list: http://127.0.0.1:${server.address().port}/\nOpen it in two tabs. Ctrl+C stops it.`);
