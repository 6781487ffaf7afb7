/** Restores and failovers, with PostgreSQL's own programs. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run } from '../../support/machine.js';
import { startPostgres } from '../../support/postgres.js';
import { startProxy } from '../../support/proxy.js';
import { drivers, program, session, useServer } from '../servers.js';
import { startStandby } from '../standby.js';
import { NEVER, ORDERS, refusal, until, watch } from '../support.js';

const createDatabase = useServer();

const reset = (consumer = null) => ({ reason: 'reset', consumer, models: ['orders'] });

const at = (url, port) => url.replace(/:\d+\//, `:${port}/`);

async function proxyTo(port) {
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.close());
  return proxy;
}

/** Resolves with a function that restores the dump, and rejects if any statement of it fails. */
async function dump(url) {
  const folder = mkdtempSync(join(tmpdir(), 'rail-dump-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'dump');
  await run(program('pg_dump'), ['-Fc', '--no-sync', '-f', file, url]);
  return (target, ...flags) => run(program('pg_restore'), ['-d', target, '--exit-on-error', ...flags, file]);
}

describe('a dump', () => {
  test.for([null, 'mail'])(
    'restored over a running feed gives a gap, and no old change (consumer: %s)',
    async (name) => {
      const { url, sql } = await createDatabase(ORDERS);
      const { ids, gaps, settle } = await watch(drivers.pg(url), { consumer: name ?? undefined, poll: 20, lease: 300 });
      await sql('INSERT INTO orders VALUES (1)');
      const restore = await dump(url);
      await sql('INSERT INTO orders VALUES (2)');
      await settle();
      for (const id of [3, 4]) {
        await restore(url, '--clean');
        await sql(`INSERT INTO orders VALUES (${id})`);
        await settle();
      }
      expect([ids(), gaps]).toEqual([
        [1, 2, 3, 4],
        [reset(name), reset(name)],
      ]);
    },
  );

  test('restored in stages under a running consumer is not touched until the restore is complete', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const { ids, gaps, errors, settle } = await watch(drivers.pg(url), { consumer: 'mail', poll: 20, lease: 300 });
    const restore = await dump(url);
    await sql('DROP TABLE orders; DROP SCHEMA rail CASCADE');
    await restore(url, '--section=pre-data');
    await until(() => errors.map(({ cause }) => cause.message).join()).toContain('Let the restore finish');
    await restore(url, '--section=data');
    await restore(url, '--section=post-data');
    await sql('INSERT INTO orders VALUES (1)');
    await settle();
    expect([ids(), gaps.at(-1)]).toEqual([[1], reset('mail')]);
  });

  test('restored on a younger server gives running and stored readers a gap, and keeps a column hidden', async () => {
    const { url, sql, port } = await createDatabase(`${ORDERS}; ALTER TABLE orders ADD gone text, ADD password text`);
    const proxy = await proxyTo(port);
    const running = await watch(drivers.pg(at(url, proxy.port)), { poll: 20 });
    await (await watch(drivers.pg(url), { consumer: 'mail' })).rail.close();
    await sql(`DO $$ BEGIN FOR n IN 1..200 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END $$`);
    await sql('INSERT INTO orders VALUES (1)');
    await running.settle();
    proxy.refusing = true;
    proxy.cut();
    await sql('ALTER TABLE orders DROP gone; ALTER TABLE orders RENAME password TO digest');
    const younger = await startPostgres();
    onTestFinished(() => younger.stop());
    await (
      await dump(url)
    )(younger.url, '--create');
    const copy = await session(at(url, younger.port));
    await copy(`INSERT INTO orders VALUES (2, 'new', 'secret')`);

    Object.assign(proxy, { targetPort: younger.port, refusing: false });
    await running.settle();
    const stored = await watch(drivers.pg(at(url, younger.port)), { consumer: 'mail' });
    await copy(`INSERT INTO orders VALUES (3, 'new', 'secret')`);
    await Promise.all([running.settle(), stored.settle()]);
    expect([running.ids(), running.gaps]).toEqual([[1, 2, 3], [reset()]]);
    expect([stored.ids(), stored.gaps]).toEqual([[2, 3], [reset('mail')]]);
    expect(JSON.stringify(await copy('SELECT new_row FROM rail.rail_outbox'))).not.toContain('secret');
  });
});

test('a promotion gives a gap if it lost a commit from the middle of a span that the checksum does not cover', async () => {
  const { url, sql, port } = await createDatabase(ORDERS);
  const [front, stream] = [await proxyTo(port), await proxyTo(port)];
  const { gaps, settle, events } = await watch(drivers.pg(at(url, front.port)), { poll: NEVER, listen: false });
  await settle();
  const middle = await session(url);
  await sql('INSERT INTO orders SELECT generate_series(1, 100)');
  await middle('BEGIN; INSERT INTO orders VALUES (0)');
  await sql('INSERT INTO orders SELECT generate_series(101, 200)');
  const standbyPort = await startStandby(sql, stream.port);
  stream.refusing = true;
  stream.cut();
  await middle('COMMIT');
  await settle();

  await (
    await session(at(url, standbyPort))
  )('SELECT pg_promote()');
  front.targetPort = standbyPort;
  front.cut();
  await settle();
  expect([events.length, gaps]).toEqual([201, [reset()]]);
});

test('a standby is refused; its promotion gives a gap to only those readers that may have lost changes', async () => {
  const { url, sql, port } = await createDatabase(`${ORDERS}; CREATE TABLE lines (id integer PRIMARY KEY)`);
  const [front, stream] = [await proxyTo(port), await proxyTo(port)];
  const connect = (options) => watch(drivers.pg(at(url, front.port)), { poll: 20, ...options });
  const [ahead, named] = [await connect(), await connect({ consumer: 'named' })];
  const level = await connect({ tables: ['lines'], schema: 'other' });
  const stopped = await connect({ consumer: 'stopped' });
  const settle = (...feeds) => Promise.all(feeds.map((feed) => feed.settle()));
  await sql('INSERT INTO orders VALUES (1); INSERT INTO lines VALUES (1)');
  await settle(ahead, named, level, stopped);

  const standbyPort = await startStandby(sql, stream.port);
  expect(await refusal(watch(drivers.pg(at(url, standbyPort))))).toMatch(/^INVALID_OPTION: .*on a standby/);
  stream.refusing = true;
  stream.cut();
  for (const id of [2, 3, 4, 5, 6]) await sql(`INSERT INTO orders VALUES (${id})`);
  await settle(ahead, named, level, stopped);
  await stopped.rail.close();

  front.targetPort = standbyPort;
  front.cut();
  await until(() => ahead.errors.map(({ cause }) => cause.message).join()).toContain('on a standby');
  front.refusing = true;
  front.cut();
  const promoted = await session(at(url, standbyPort));
  await promoted('SELECT pg_promote()');
  // These reuse the transaction ids of the lost commits before any reader reconnects.
  const later = [11, 12, 13, 14, 15, 16, 17];
  for (const id of later) await promoted(`INSERT INTO orders VALUES (${id})`);
  await promoted('INSERT INTO lines VALUES (2)');
  front.refusing = false;
  const restarted = await connect({ consumer: 'stopped' });
  await settle(ahead, named, level, restarted);

  const all = [1, 2, 3, 4, 5, 6, ...later];
  expect([ahead.ids(), ahead.gaps]).toEqual([all, [reset()]]);
  expect([named.ids(), named.gaps]).toEqual([all, [reset('named')]]);
  expect([restarted.ids(), restarted.gaps]).toEqual([later, [reset('stopped')]]);
  expect([level.ids(), level.gaps]).toEqual([[1, 2], []]);
});

test('a crash gives a gap for the unlogged tables that it has emptied, and for no others', async () => {
  const server = await startPostgres();
  onTestFinished(() => server.stop());
  const sql = await session(server.url);
  await sql(`${ORDERS}; ALTER TABLE orders SET UNLOGGED; CREATE TABLE lines (id integer)`);
  const { gaps, settle, errors } = await watch(drivers.pg(server.url), { tables: ['orders', 'lines'], poll: 50 });
  const [{ pid }] = await sql('INSERT INTO orders VALUES (1); SELECT pg_backend_pid() AS pid');
  await settle();
  // The server treats a backend that is killed as a crash, and runs recovery.
  process.kill(pid, 'SIGKILL');
  await until(() => errors.length).toBeGreaterThan(0);
  await until(() => gaps).toEqual([reset()]);
});
