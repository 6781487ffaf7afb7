import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { redisBridge } from '../../../src/redis/index.js';
import { startProcess } from '../../support/machine.js';
import { CLIENTS, createSite, emitAll, range, until } from '../support.js';

const SENDER = { send: 'job.*' };
const WORKER = { receive: 'job.*', group: 'crew', retryDelay: 20 };

const sorted = (...workers) => workers.flatMap(({ jobs }) => jobs).sort((a, b) => a - b);
const pendingOf = async (site) => (await site.call('XPENDING', 'rail', 'crew'))[0];

/** Keeps a bus's jobs running until the returned function is called. */
function hold({ rail }) {
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  rail.on('job.*', () => gate);
  return release;
}

const startDoomed = (site, options) =>
  startProcess(
    process.execPath,
    [
      fileURLToPath(new URL('worker-process.js', import.meta.url)),
      site.url,
      JSON.stringify({ ...options, start: 'oldest' }),
    ],
    'working',
  );

describe.for(Object.keys(CLIENTS))('%s', (kind) => {
  test('each event goes to one worker of each group', async () => {
    const site = await createSite(kind);
    const [a, b, other] = await Promise.all(
      [WORKER, WORKER, { ...WORKER, group: 'audit' }].map((each) => site.join(each)),
    );
    const sender = await site.join({ send: '**' });
    sender.rail.emit('unwanted');
    await emitAll(sender.rail, range(2000));
    await until(() => [sorted(a, b), other.jobs]).toEqual([range(2000), range(2000)]);
    await until(() => pendingOf(site)).toBe(0);
    expect([a.gaps, b.gaps, a.errors]).toEqual([[], [], []]);
  });

  test('a job that a worker emits itself runs once', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all(range(2).map(() => site.join({ ...WORKER, ...SENDER })));
    for (const n of range(100)) a.rail.emit('job.run', n);
    await until(() => sorted(a, b)).toEqual(range(100));
    await until(() => pendingOf(site)).toBe(0);
    expect([sorted(a, b).length, await site.call('XLEN', 'rail')]).toEqual([100, 100]);
  });

  test('a second bridge on the bus does not send a job back', async () => {
    const site = await createSite(kind);
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join(WORKER)]);
    await worker.rail.attach(redisBridge(site.direct, { ...SENDER, stream: 'other' })).ready();
    await emitAll(sender.rail, [1]);
    await until(() => worker.jobs).toEqual([1]);
    await worker.rail.close();
    expect(await site.call('XLEN', 'other')).toBe(0);
  });

  test('a worker takes no more than prefetch, and acknowledges only when its listeners finish', async () => {
    const site = await createSite(kind);
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join({ ...WORKER, prefetch: 3 })]);
    const release = hold(worker);
    await emitAll(sender.rail, range(10));
    await until(() => worker.jobs).toEqual(range(3));
    expect(await pendingOf(site)).toBe(3);
    release();
    await until(() => worker.jobs).toEqual(range(10));
    await until(() => pendingOf(site)).toBe(0);
  });

  test('a slow listener keeps its event for many leases', async () => {
    const site = await createSite(kind);
    const options = { ...WORKER, lease: 1500 };
    const [sender, slow] = await Promise.all([site.join(SENDER), site.join(options)]);
    const release = hold(slow);
    await emitAll(sender.rail, [1]);
    await until(() => slow.jobs).toEqual([1]);
    const idle = await site.join(options);
    const renewals = async () => Number(/xclaim:calls=(\d+)/.exec(await site.call('INFO', 'commandstats'))?.[1] ?? 0);
    await until(renewals).toBeGreaterThan(9);
    release();
    await until(() => pendingOf(site)).toBe(0);
    expect([slow.jobs, idle.jobs]).toEqual([[1], []]);
  });

  test('the events of a killed worker go to another, with the same meta.id', async () => {
    const site = await createSite(kind);
    const options = { ...WORKER, lease: 300 };
    const sender = await site.join(SENDER);
    await sender.rail.emitAsync('job.run', 1, { id: 'job-1' });
    await (
      await startDoomed(site, options)
    )('SIGKILL');
    const successor = await site.join(options);
    const metas = [];
    successor.rail.on('job.*', (_, meta) => void metas.push(meta));
    await until(() => metas).toMatchObject([{ id: 'job-1', origin: 'redis:crew', tries: 2 }]);
    await until(() => pendingOf(site)).toBe(0);
    await successor.rail.close();
    expect(await site.call('XINFO', 'CONSUMERS', 'rail', 'crew')).toEqual([]);
  });

  test('an event that kills its workers ends as a dead letter', async () => {
    const site = await createSite(kind);
    const options = { ...WORKER, lease: 300, tries: 1 };
    await emitAll((await site.join(SENDER)).rail, [1]);
    await (
      await startDoomed(site, options)
    )('SIGKILL');
    const successor = await site.join(options);
    await until(() => successor.dead).toMatchObject([{ event: 'job.run', tries: 1, error: 'Its worker went silent' }]);
    expect(successor.jobs).toEqual([]);
  });

  test('a failed event is tried again, and after its last try goes whole to the dead-letter stream', async () => {
    const site = await createSite(kind);
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join({ ...WORKER, tries: 3 })]);
    worker.rail.on('job.*', async (n, { tries }) => {
      if (n === 0 || (n === 1 && tries === 1)) throw new Error('No luck \ud800');
    });
    await Promise.all(range(3).map((n) => sender.rail.emitAsync('job.run', n, { id: `job-${n}` })));
    const error = 'No luck \ufffd';
    await until(() => worker.dead).toEqual([
      { stream: 'rail', group: 'crew', event: 'job.run', id: 'job-0', tries: 3, error },
    ]);
    await until(() => pendingOf(site)).toBe(0);
    expect(sorted(worker)).toEqual([0, 0, 0, 1, 1, 2]);
    const [[, fields]] = await site.call('XRANGE', 'rail:dead', '-', '+');
    const [[entry, original]] = await site.call('XRANGE', 'rail', '-', '+');
    expect(fields).toEqual(['group', 'crew', 'entry', entry, 'tries', '3', 'error', error, ...original]);
  });

  test('a malformed entry is reported and kept as a dead letter', async () => {
    const site = await createSite(kind);
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join(WORKER)]);
    await site.call('XADD', 'rail', '*', 'hello', 'world');
    await emitAll(sender.rail, [1]);
    await until(() => site.call('XLEN', 'rail:dead')).toBe(1);
    await until(() => worker.jobs).toEqual([1]);
    expect([worker.errors, worker.gaps]).toMatchObject([[{ code: 'MALFORMED_ENTRY' }], []]);
  });

  test('a new group starts now or at the oldest entry, and an old one where it stopped', async () => {
    const site = await createSite(kind);
    const sender = await site.join(SENDER);
    await emitAll(sender.rail, [0]);
    await (await site.join(WORKER)).rail.close();
    await emitAll(sender.rail, [1]);
    const [again, late] = await Promise.all([
      site.join(WORKER),
      site.join({ ...WORKER, group: 'late', start: 'oldest' }),
    ]);
    await until(() => [again.jobs, late.jobs]).toEqual([[1], [0, 1]]);
    expect([again.gaps, late.gaps]).toEqual([[], []]);
  });

  test('the group is deleted: it carries on where it was, with a gap', async () => {
    const site = await createSite(kind);
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join(WORKER, site.proxied)]);
    await emitAll(sender.rail, [0]);
    await until(() => worker.jobs).toEqual([0]);
    site.goDown();
    await site.call('XGROUP', 'DESTROY', 'rail', 'crew');
    await emitAll(sender.rail, [1]);
    site.comeBack();
    await until(() => worker.jobs).toEqual([0, 1]);
    expect(worker.gaps).toEqual([{ reason: 'group', stream: 'rail', group: 'crew' }]);
  });

  test('Redis restarts empty: the group is made again, with a gap, and misses nothing written since', async () => {
    const site = await createSite(kind);
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join(WORKER, site.proxied)]);
    site.goDown();
    await site.kill();
    await site.restart();
    await emitAll(sender.rail, [1]);
    site.comeBack();
    await until(() => worker.jobs).toEqual([1]);
    expect(worker.gaps).toMatchObject([{ reason: 'reset' }]);
  });

  test('a group whose unread entries were trimmed gets one gap', async () => {
    const site = await createSite(kind);
    await (await site.join(WORKER)).rail.close();
    await emitAll((await site.join({ ...SENDER, maxLength: 3 })).rail, range(4));
    const worker = await site.join(WORKER);
    await until(() => worker.jobs).toEqual([1, 2, 3]);
    await until(() => site.call('HEXISTS', 'rail:state', 'gap:crew')).toBe(0);
    expect(worker.gaps).toMatchObject([{ reason: 'trimmed' }]);
  });

  test("a dead worker's event that was trimmed meanwhile is a gap", async () => {
    const site = await createSite(kind);
    const options = { ...WORKER, lease: 300 };
    const sender = await site.join({ ...SENDER, maxLength: 1 });
    await emitAll(sender.rail, [0]);
    await (
      await startDoomed(site, options)
    )('SIGKILL');
    await emitAll(sender.rail, [1]);
    const successor = await site.join(options);
    await until(() => [successor.jobs, successor.gaps]).toMatchObject([[1], [{ reason: 'trimmed' }]]);
  });

  test('what a listener emits while its worker closes is still sent, and once', async () => {
    const site = await createSite(kind);
    const options = { ...WORKER, send: ['job.*', 'note'] };
    const worker = await site.join(options);
    let release;
    worker.rail.on('job.run', async () => {
      await new Promise((resolve) => (release = resolve));
      await emitAll(worker.rail, ['next'], 'job.next');
      worker.rail.emit('note');
    });
    for (const [n, leave] of [
      () => worker.rail.detach('redis:crew') && worker.rail.attach(redisBridge(site.direct, options)).ready(),
      () => void worker.rail.close(),
    ].entries()) {
      await emitAll(worker.rail, [n]);
      await until(() => worker.jobs).toContain(n);
      await leave();
      release();
      await until(() => site.call('XLEN', 'rail')).toBe(3 * (n + 1));
    }
    await worker.rail.close();
    expect([worker.jobs, await site.call('XLEN', 'rail'), worker.errors]).toEqual([[0, 'next', 1], 6, []]);
  });

  test('events in a lost reply are delivered again at once, and the lost delivery does not count as a try', async () => {
    const site = await createSite(kind);
    const options = { ...WORKER, tries: 1, lease: 600_000, retryDelay: 600_000, prefetch: 2, timeout: 1000 };
    const sender = await site.join(SENDER);
    await emitAll(sender.rail, range(3));
    const worker = await site.join({ ...options, start: 'oldest' }, site.proxied);
    const [tries, finishers] = [[], []];
    worker.rail.on('job.*', (_, meta) => new Promise((resolve) => tries.push(meta.tries) && finishers.push(resolve)));
    await until(() => worker.jobs).toEqual([0, 1]);
    site.proxy.swallow(['down']);
    finishers[0]();
    await until(() => tries).toEqual([1, 1, 1]);
    finishers.forEach((finish) => finish());
    await until(() => pendingOf(site)).toBe(0);
    expect([worker.jobs, worker.dead, worker.errors[0].code]).toEqual([range(3), [], 'TIMEOUT']);
  });

  test('a large prefetch and an odd group name work', async () => {
    const site = await createSite(kind);
    const group = 'a "b" \\ %d\n\0é';
    const [sender, worker] = await Promise.all([site.join(SENDER), site.join({ ...WORKER, group, prefetch: 20_000 })]);
    const release = hold(worker);
    await emitAll(sender.rail, range(10_000));
    await until(() => worker.jobs.length).toBe(10_000);
    release();
    await until(async () => (await site.call('XPENDING', 'rail', group))[0]).toBe(0);
    expect([worker.jobs, worker.gaps, worker.errors]).toEqual([range(10_000), [], []]);
  });

  test('closing waits for running listeners, and leaves the rest to others', async () => {
    const site = await createSite(kind);
    const [sender, first] = await Promise.all([site.join(SENDER), site.join({ ...WORKER, prefetch: 2 })]);
    const release = hold(first);
    await emitAll(sender.rail, range(5));
    await until(() => first.jobs).toEqual([0, 1]);
    const closed = first.rail.close();
    release();
    await closed;
    expect(await pendingOf(site)).toBe(0);
    const second = await site.join(WORKER);
    await until(() => second.jobs).toEqual([2, 3, 4]);
  });
});
