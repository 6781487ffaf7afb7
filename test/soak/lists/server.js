/** One server of the soak. It shares nothing with the other but the database. */
import pg from 'pg';
import { Rail } from 'rail-bus';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';

const [port, databaseUrl] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString: databaseUrl }).on('error', () => {});
const feed = postgresRecords(pool, { tables: ['accounts'], softDelete: 'closed_at', batch: 25 });
const server = socketServer({ port: Number(port), authenticate: (user) => user });
const accounts = { from: feed, model: 'accounts', where: ({ user }) => ({ tenant: user.tenant }) };

const rail = new Rail();
// The soak causes lost connections on purpose, so only the comparison with the database decides.
rail.on('rail.error', () => {});
rail.attach(feed).attach(server);
rail.attach(
  liveLists(server, {
    all: accounts,
    kinds: { ...accounts, where: ({ user }, { kind }) => ({ tenant: user.tenant, kind: [kind, null] }) },
    richest: { ...accounts, order: '-balance', limit: 5 },
  }),
);
await rail.ready();
console.log('ready');
