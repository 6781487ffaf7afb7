/** Every way to put the feed, Redis and socket servers together, across a restart. */
import { test } from 'vitest';
import { ROWS, useWorlds } from './support.js';

const createWorld = useWorlds();

const CHOICES = {
  servers: [1, 2],
  consumer: [false, true],
  bridge: [false, true],
  log: [false, true],
  run: [
    { order: ['socket', 'bridge', 'feed'], end: 'close' },
    { order: ['feed', 'bridge', 'socket'], end: 'close' },
    { order: ['socket', 'bridge', 'feed'], end: 'crash' },
  ],
};

const SET_UPS = Object.entries(CHOICES).reduce(
  (made, [name, values]) => made.flatMap((setUp) => values.map((value) => ({ ...setUp, [name]: value }))),
  [{}],
);

test.concurrent.for(SET_UPS)(
  'each tab has every change or a gap: servers $servers, consumer $consumer, bridge $bridge, log $log, first $run.order.0, $run.end',
  async ({ servers, run: { order, end }, consumer, bridge, log }, { expect, onTestFinished }) => {
    const world = await createWorld({ expect, onTestFinished });
    const parts = { consumer, bridge, log };
    const first = await world.startServer(parts, order);
    const second = servers === 2 ? await world.startServer(parts, order) : undefined;
    const moving = await world.openTab(first);
    const staying = second && (await world.openTab(second));
    const tabs = second ? [moving, staying] : [moving];
    const change = async (watching) => {
      await world.write();
      for (const tab of watching) await tab.isCurrent();
    };

    await change(tabs);
    await change(tabs);
    const isStranded = second && consumer && !bridge && !log;
    expect(moving.trace).toEqual([1, 2]);
    expect([...first.errors, ...first.gaps, ...(second?.gaps ?? [])]).toEqual([]);
    if (isStranded)
      expect(second.errors).toMatchObject([{ error: expect.stringContaining("holds the consumer 'web'") }]);
    else if (second) expect([staying.trace, second.errors]).toEqual([[1, 2], []]);

    await moving.leave();
    if (end === 'close') {
      await first.rail.close();
      await change(tabs.slice(1));
    } else {
      // This simulates a crash at the worst moment, when the server has read a change but not stored it anywhere.
      const crashed = new Promise((resolve) =>
        first.rail.on(ROWS, ({ record }) => record.version === 3 && resolve(first.crash())),
      );
      await Promise.all([crashed, world.write()]);
      await staying?.isCurrent();
    }
    await moving.comeTo(await world.startServer(parts, order));
    await moving.isCurrent();
    await change(tabs);
    await change(tabs);

    expect(tabs.flatMap(({ wrong }) => wrong)).toEqual([]);
    if (second && !isStranded) expect(staying.trace).toEqual([1, 2, 3, 4, 5]);
    // Without a shared log, a restart causes a gap. So does a change that occurs while no server can pass it on.
    if (log && (second || (consumer && order[0] === 'socket'))) expect(moving.trace).toEqual([1, 2, 3, 4, 5]);
    // A consumer's backlog races a socket server that is attached after it, and either may win.
    else if (!log || !consumer) expect(moving.gaps()).toBeGreaterThan(0);
  },
);
