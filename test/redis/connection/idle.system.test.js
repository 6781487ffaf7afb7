/** Redis, proxies and firewalls drop idle connections. That is not an outage, so it must cause no error. */
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { redisLog } from '../../../src/redis/index.js';
import { CLIENTS, createSite, emitAll, until } from '../support.js';

/** Longer than a connection must be unused to count as idle. */
const becomeIdle = () => sleep(600);

describe.for(Object.keys(CLIENTS))('%s', (kind) => {
  test("a send-only bridge reports nothing when Redis's timeout has closed its connection", async () => {
    const site = await createSite(kind);
    const sender = await site.join({ send: 'job.*' });
    await emitAll(sender.rail, [1]);
    await site.call('CONFIG', 'SET', 'timeout', '1');
    await until(() => site.call('CLIENT', 'LIST')).not.toMatch(/cmd=eval/);

    await emitAll(sender.rail, [2]);
    expect(await site.call('XLEN', 'rail')).toBe(2);
    expect(sender.errors).toEqual([]);
  });

  test('a write whose reply is lost on an idle connection is stored once, without an error', async () => {
    const site = await createSite(kind);
    const sender = await site.join({ send: 'job.*' }, site.proxied);
    await becomeIdle();
    site.proxy.swallow(['down']);

    const sent = emitAll(sender.rail, [1]);
    await until(() => site.call('XLEN', 'rail')).toBe(1);
    site.proxy.cut();
    await sent;
    expect(await site.call('XLEN', 'rail')).toBe(1);
    expect(sender.errors).toEqual([]);
  });

  test('a busy worker acknowledges its job without an error after its idle connection was closed', async () => {
    const site = await createSite(kind);
    const sender = await site.join({ send: 'job.*' });
    const options = { receive: 'job.*', group: 'workers', prefetch: 1, lease: 600_000, retryDelay: 600_000 };
    const worker = await site.join(options, site.proxied);
    let finish;
    const finished = new Promise((resolve) => (finish = resolve));
    worker.rail.on('job.run', () => finished);
    await emitAll(sender.rail, [1, 2]);
    await until(() => worker.jobs).toEqual([1]);
    await becomeIdle();
    site.proxy.cut();

    finish();
    await until(() => worker.jobs).toEqual([1, 2]);
    await until(() => site.call('XPENDING', 'rail', 'workers', '-', '+', 10)).toEqual([]);
    expect(worker.errors).toEqual([]);
  });

  test('a log appends after its idle connection was closed', async () => {
    const site = await createSite(kind);
    const log = redisLog(site.proxied);
    onTestFinished(() => log.close());
    // The log's reader would keep the connection in use, so it is left waiting for a reply that never comes.
    site.proxy.onData = (direction, chunk) => {
      if (direction === 'up' && chunk.includes('XREAD')) site.proxy.swallow(['down']);
    };
    const start = await log.open({ entries() {}, gap() {}, error() {} });
    await becomeIdle();
    site.proxy.onData = undefined;
    site.proxy.cut();

    await log.append([{ id: 'first', event: 'news', data: '1' }]);
    expect(await log.read(start, 10)).toMatchObject([{ id: 'first' }]);
  });

  test('an outage that began while the connection was idle is still reported', async () => {
    const site = await createSite(kind);
    const sender = await site.join({ send: 'job.*' }, site.proxied);
    await becomeIdle();
    site.goDown();

    const sent = emitAll(sender.rail, [1]);
    await until(() => sender.errors).toHaveLength(1);
    site.comeBack();
    await sent;
    expect(await site.call('XLEN', 'rail')).toBe(1);
  });
});
