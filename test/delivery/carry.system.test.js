/**
 * A plugin may wrap `emit` and pass on only the name and the data. Every adapter's events must keep their origin
 * anyway.
 */
import { PGlite } from '@electric-sql/pglite';
import { expect, onTestFinished, test } from 'vitest';
import { recordBridge } from '../../src/orm/index.js';
import { postgresRecords } from '../../src/postgres/index.js';
import { portLink } from '../../src/socket/index.js';
import { createSite } from '../redis/support.js';
import { createBus, startClient, startServer, until } from '../socket/support.js';
import { dropContext } from '../stonyx/bus.js';

/** Installs the plugin. Returns the `meta` of each event that matches from then on. */
function watch(rail, pattern) {
  const metas = [];
  dropContext(rail);
  rail.on(pattern, (_, meta) => void metas.push(meta));
  return metas;
}

const originsOf = (metas) => metas.map(({ origin }) => origin);

/** Each side emits once, after receiving from the other. An echo would arrive before what is sent after it. */
async function expectOnceEach(near, far, nearOrigin, farOrigin) {
  const [atNear, atFar] = [near, far].map((rail) => watch(rail, 'chat.*'));
  near.emit('chat.say');
  await until(() => atFar).toHaveLength(1);
  far.emit('chat.say');
  await until(() => atNear.length).toBeGreaterThan(1);
  expect(originsOf(atNear)).toEqual([undefined, nearOrigin]);
  expect(originsOf(atFar)).toEqual([farOrigin, undefined]);
  return atFar;
}

test('a socket keeps origin and peer, for events and requests', async () => {
  const server = await startServer({ accept: 'chat.*', publish: 'chat.*' });
  const client = await startClient(server.port, { send: 'chat.*', receive: 'chat.*' });
  const [{ peer }] = await expectOnceEach(client.rail, server.rail, 'socket', 'socket-server');
  server.rail.handle('chat.who', (_, meta) => meta.peer.id);
  expect(await client.rail.request('chat.who')).toBe(peer.id);
});

test('a port keeps the origin', async () => {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const lists = { send: 'chat.*', receive: 'chat.*' };
  const [near, far] = [port1, port2].map((port) => createBus().rail.attach(portLink({ port, ...lists })));
  await expectOnceEach(near, far, 'port', 'port');
  far.handle('chat.who', (_, { origin }) => origin);
  expect(await near.request('chat.who')).toBe('port');
});

test('Redis keeps the origin, for every process and for a group', async () => {
  const site = await createSite('ioredis');
  const lists = { send: 'chat.*', receive: 'chat.*' };
  const [near, far] = [await site.join(lists), await site.join(lists)];
  const worked = watch((await site.join({ receive: 'chat.*', group: 'mail' })).rail, 'chat.*');
  await expectOnceEach(near.rail, far.rail, 'redis', 'redis');
  await until(() => originsOf(worked)).toEqual(['redis:mail', 'redis:mail']);
});

test('the feed keeps origin and id', async () => {
  const db = new PGlite();
  onTestFinished(() => db.close());
  await db.exec('CREATE TABLE orders (id int PRIMARY KEY)');
  const { rail } = createBus();
  const metas = watch(rail, 'db.**');
  await rail.attach(postgresRecords(db, { tables: ['orders'] })).ready();
  await db.exec('INSERT INTO orders VALUES (1)');
  await until(() => metas).toMatchObject([{ origin: 'postgres', id: expect.any(String) }]);
});

test('an ORM adapter keeps the origin, before and after a write', async () => {
  const { rail } = createBus();
  const [before, after] = ['rail.db.**', 'db.**'].map((pattern) => watch(rail, pattern));
  let orders;
  const capabilities = { afterCommit: false, before: true, previous: false };
  rail.attach(
    recordBridge({ name: 'orm', capabilities, install: (records) => (orders = records.model({ name: 'Order' })) }),
  );
  await orders.before('creating', { record: {} });
  orders.after('created', { record: { id: 1 } });
  expect(originsOf([...before, ...after])).toEqual(['orm', 'orm']);
});
