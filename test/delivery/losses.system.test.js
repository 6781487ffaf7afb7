/**
 * Follows changes from the database to a tab. A lost change must become a gap, and one that can wait must not be lost.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { describe, test } from 'vitest';
import { collect } from '../socket/support.js';
import { ROWS, useWorlds } from './support.js';

const createWorld = useWorlds();

/** An update carries two versions of the row, so this is over the limit of 1 MiB. */
const LARGE = 'x'.repeat(600_000);

/** Defines a test with its own schema, stream and servers. */
const story = (name, tell) =>
  test.concurrent(name, async ({ expect, onTestFinished }) =>
    tell(await createWorld({ expect, onTestFinished }), expect),
  );

/** A process with the feed, and one with the sockets. */
async function startApart(world, parts) {
  const web = await world.startServer({ bridge: true, ...parts }, ['socket', 'bridge']);
  const reader = await world.startServer({ bridge: true, ...parts }, ['bridge', 'feed']);
  return { web, reader };
}

describe('a row that is too large to send', () => {
  for (const [way, parts] of Object.entries({
    'one server': {},
    'a shared log, with retries for ever': { log: true, bridge: true, consumer: true, feed: { retries: Infinity } },
    'a bridge': { apart: true },
  })) {
    story(`is a gap for those who would have had it, and holds nothing up: ${way}`, async (world, expect) => {
      const allow = ({ user }, event, data) => event === 'note' || data.record.tenant === user.id;
      const all = { ...parts, socket: { allow, publish: [ROWS, 'note'] } };
      const { web, reader = web } = parts.apart ? await startApart(world, all) : { web: await world.startServer(all) };
      const owner = await world.openTab(web);
      const others = [
        await world.openTab(web, { auth: 'bob', receive: [ROWS, 'note'] }),
        await world.openTab(web, { receive: 'note' }),
      ];
      const notes = others.map(({ rail }) => collect(rail, 'note'));
      for (const note of [LARGE, LARGE, '', '']) await world.write(note);
      await world.until(() => owner.trace).toEqual([1, 'gap', 3, 4]);
      web.rail.emit('note', 'last');
      await world.until(() => notes).toEqual([['last'], ['last']]);
      expect(others.map(({ trace }) => trace)).toEqual([[], []]);
      expect(new Set(reader.errors.map(({ cause }) => cause.code))).toEqual(new Set(['TOO_LARGE']));
    });
  }

  story('is replaced by a gap, in order, for a tab that was disconnected', async (world) => {
    const server = await world.startServer({ log: true });
    const tab = await world.openTab(server);
    await tab.leave();
    for (const note of [LARGE, LARGE, '']) await world.write(note);
    await world.until(() => server.heard).toHaveLength(3);
    await tab.comeTo(server);
    await world.until(() => tab.trace).toEqual([1, 'gap', 3]);
  });
});

describe('while Redis is down', () => {
  for (const way of ['log', 'bridge']) {
    story(`a full queue for the ${way} holds the feed back, in order`, async (world, expect) => {
      const limits = { pendingBytes: 5000 };
      const { web, reader = web } =
        way === 'log'
          ? { web: await world.startServer({ log: true, socket: { limits } }) }
          : await startApart(world, { bridge: limits });
      const tab = await world.openTab(web);
      reader.loseRedis();
      await world.write('x'.repeat(10_000));
      await world.until(() => reader.errors.length && reader.heard.length).toBe(1);
      for (const note of ['', '', '']) await world.write(note);
      expect(reader.heard).toHaveLength(1);
      reader.regainRedis();
      await world.until(() => tab.trace).toEqual([1, 2, 3, 4]);
      expect(reader.errors.filter(({ cause }) => cause.code === 'OVERFLOW')).toEqual([]);
    });
  }

  story('an event that the full queue refuses becomes a gap', async (world, expect) => {
    const server = await world.startServer({ log: true, socket: { limits: { pendingBytes: 5000 } } }, ['socket']);
    const tab = await world.openTab(server);
    server.loseRedis();
    for (const [at, note] of ['', LARGE, ''].entries()) {
      server.rail.emit('db.orders.updated', { record: { version: at + 1, note } });
    }
    expect(server.errors[0].cause.code).toBe('OVERFLOW');
    server.regainRedis();
    await world.until(() => tab.trace).toEqual([1, 'gap', 3]);
  });

  story('what a closing server could not store is a gap after the restart', async (world, expect) => {
    const parts = { log: true, consumer: true, feed: { timeout: 5000 } };
    const first = await world.startServer(parts, ['feed', 'socket']);
    const tab = await world.openTab(first);
    first.loseRedis();
    await world.write();
    await world.until(() => first.heard).toHaveLength(1);
    await first.rail.close();
    await tab.comeTo(await world.startServer(parts));
    await tab.isCurrent();
    expect(tab.wrong).toEqual([]);
  });
});

describe('a gap on the server reaches the tab', () => {
  story('from the feed, through a bridge', async (world, expect) => {
    const { web, reader } = await startApart(world);
    const tab = await world.openTab(web);
    await world.query(`UPDATE $feed.rail_feed SET install = 'another'`);
    await world.until(() => tab.gaps()).toBeGreaterThan(0);
    expect([web.gaps[0].upstream, reader.gaps]).toEqual([true, []]);
  });

  story('from a bridge that fell behind', async (world, expect) => {
    const { web, reader } = await startApart(world, { bridge: { maxLength: 1 } });
    const tab = await world.openTab(web);
    web.loseRedis();
    for (const count of [1, 2, 3]) {
      await world.write();
      await world.until(() => reader.heard).toHaveLength(count);
    }
    web.regainRedis();
    await world.until(() => tab.trace.at(-1)).toBe(3);
    expect([tab.trace[0], web.gaps[0].reason]).toEqual(['gap', 'trimmed']);
  });
});

describe('a change made while an adapter is not running', () => {
  for (const [way, parts] of Object.entries({ 'in memory': {}, shared: { log: true }, consumer: { consumer: true } })) {
    story(`is a gap for a tab that came before the feed was ready: ${way}`, async (world) => {
      const server = await world.startServer(parts, ['socket']);
      const tab = await world.openTab(server);
      await world.write();
      await server.start(['feed']);
      await world.write();
      await world.until(() => tab.trace).toEqual(['gap', 2]);
    });
  }

  story("is a gap for another process's tabs, if the feed's process restarts", async (world, expect) => {
    const { web, reader } = await startApart(world);
    const tab = await world.openTab(web);
    await reader.rail.close();
    await world.write();
    await world.startServer({ bridge: true }, ['bridge', 'feed']);
    await world.write();
    await world.until(() => tab.trace).toEqual(['gap', 2]);
    expect(web.gaps).toMatchObject([{ upstream: true }]);
  });

  story('is a gap in a shared log, if the server that receives it from a bridge restarts', async (world) => {
    const { web, reader } = await startApart(world, { log: true });
    const tab = await world.openTab(web);
    await web.rail.close();
    await world.write();
    await world.until(() => reader.heard).toHaveLength(1);
    await reader.rail.close();
    await tab.comeTo(await world.startServer({ bridge: true, log: true }, ['bridge', 'socket']));
    await world.until(() => tab.trace).toEqual(['gap']);
  });

  story('is a gap for the events that a listener derives from it', async (world) => {
    const parts = { log: true, socket: { publish: 'note' } };
    const first = await world.startServer(parts);
    const tab = await world.openTab(first, { receive: 'note' });
    await first.rail.close();
    await world.write();
    await tab.comeTo(await world.startServer(parts));
    await world.until(() => tab.trace).toEqual(['gap']);
  });

  story('causes no gap if nothing changed', async (world) => {
    const parts = { log: true, bridge: true };
    const first = await world.startServer(parts);
    const tab = await world.openTab(first);
    await world.write();
    await tab.isCurrent();
    await first.rail.close();
    await tab.comeTo(await world.startServer(parts));
    await world.write();
    await world.until(() => tab.trace).toEqual([1, 2]);
  });
});

story('a server that falls behind and is overtaken leaves no tab with an old version', async (world, expect) => {
  const slow = await world.startServer({ log: true });
  slow.loseRedis();
  await world.write();
  await world.until(() => slow.heard).toHaveLength(1);
  const tab = await world.openTab(await world.startServer({ log: true }));
  await world.write();
  await world.until(() => tab.trace.at(-1)).toBe(2);
  slow.regainRedis();
  // Each checkpoint that it saves while it is behind is a gap.
  await world.until(() => tab.trace.join()).toMatch(/2,1(,gap)+$/);
  expect(tab.version).toBe(2);
});

story('a standby whose tabs would get nothing is reported before any change', async (world, expect) => {
  const parts = { consumer: true, feed: { lease: 1000 } };
  await world.startServer(parts);
  const unrelated = await world.startServer({ ...parts, socket: { publish: 'chat.*' } });
  const standby = await world.startServer(parts);
  await world.until(() => standby.errors).toMatchObject([{ event: 'standby', cause: { code: 'INVALID_OPTION' } }]);
  expect(unrelated.errors).toEqual([]);
});

story('a standby that also runs a feed of its own serves its tabs from that one', async (world, expect) => {
  const parts = { consumer: true, feed: { lease: 1000 } };
  await world.startServer(parts);
  const served = await world.startServer(parts, ['ownFeed', 'feed', 'socket']);
  const tab = await world.openTab(served);
  const later = await world.startServer(parts);
  await world.write();
  await world.until(() => [tab.trace, later.errors.length]).toEqual([[1], 1]);
  expect(served.errors).toEqual([]);
});

for (const [lack, bridge] of [
  ['receives only some changes', { receive: ['db.orders.created', 'db.orders.updated'] }],
  ['sends none', { send: 'note' }],
]) {
  story(`a standby whose bridge ${lack} is reported`, async (world, expect) => {
    const parts = { consumer: true, bridge, feed: { lease: 1000 } };
    await world.startServer(parts);
    const served = await world.startServer({
      ...parts,
      bridge: { receive: ['created', 'updated', 'deleted', 'bulk'].map((verb) => `db.*.${verb}`) },
    });
    const standby = await world.startServer(parts);
    await world
      .until(() => standby.errors)
      .toMatchObject([{ error: expect.stringContaining("a gap in place of 'db.orders.") }]);
    expect(served.errors).toEqual([]);
  });
}

story("a standby's tabs get a gap only for the changes that its bridge does not carry", async (world, expect) => {
  const bridge = { receive: ['db.orders.updated', 'order.paid'], send: [ROWS, 'order.*'] };
  const socket = { publish: [ROWS, 'order.*'] };
  const parts = { consumer: true, bridge, socket, feed: { lease: 1000, events: ['order.*'] } };
  await world.startServer(parts);
  const standby = await world.startServer(parts);
  const tab = await world.openTab(standby);
  await world.write();
  await world.query(`SELECT $feed.rail_emit('order.paid'), $feed.rail_emit('unwanted')`);
  // The error is reported after two leases, and by then the standby has checked these changes.
  await world.until(() => standby.errors).toHaveLength(1);
  expect(tab.trace).toEqual([1]);
  await world.query(`SELECT $feed.rail_emit('order.sent')`);
  await world.until(() => tab.trace).toEqual([1, 'gap']);
  await world.query('DELETE FROM $orders');
  await world.until(() => tab.trace).toEqual([1, 'gap', 'gap']);
});

story('a socket server that starts in the middle of a page gives its first tab no gap', async (world) => {
  const server = await world.startServer({ log: true }, ['feed']);
  let finish;
  server.rail.once(ROWS, () => new Promise((resolve) => (finish = resolve)));
  await world.write();
  await world.until(() => server.heard).toHaveLength(1);
  const started = server.start(['socket']).then(() => world.openTab(server));
  // If the server wrongly started without waiting for the page, it would do so within this time.
  await Promise.race([started, delay(200)]);
  finish();
  const tab = await started;
  await world.write();
  await world.until(() => tab.trace).toEqual([2]);
});
