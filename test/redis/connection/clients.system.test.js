import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Redis from 'ioredis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { redisLog } from '../../../src/redis/index.js';
import { startClient, startServer } from '../../socket/support.js';
import { freePort, startProcess } from '../../support/machine.js';
import { redisPath } from '../../support/programs.js';
import { OLD_CLIENTS } from '../old-clients/index.js';
import { CLIENTS, createSite, emitAll, range, until } from '../support.js';

const SENDER = { send: 'job.*' };
const READER = { receive: 'job.*' };

describe.for(Object.keys(OLD_CLIENTS))('%s', (kind) => {
  test('serves a bridge, a group and a log through cut connections, and leaves none open', async () => {
    const site = await createSite(OLD_CLIENTS[kind]);
    const lists = [SENDER, READER, { ...READER, group: 'crew' }];
    const [sender, reader, worker] = await Promise.all(lists.map((each) => site.join(each, site.proxied)));
    const far = await startServer({ log: redisLog(site.proxied) });
    const near = await startClient(far.port);
    for (const n of range(3)) {
      await Promise.all([emitAll(sender.rail, [n]), emitAll(far.rail, [n], 'down.a')]);
      await until(() => [reader.jobs, worker.jobs, near.down]).toEqual(Array(3).fill(range(n + 1)));
      if (n < 2) site.proxy.cut();
    }
    expect([reader.gaps, worker.gaps, near.gaps]).toEqual([[], [], []]);
    await Promise.all([sender, reader, worker, far].map(({ rail }) => rail.close()));
    await until(() => site.call('INFO', 'clients')).toContain('connected_clients:1\r');
  });
});

test.for([
  ['ioredis 5.8', OLD_CLIENTS['ioredis 5.8']],
  ['ioredis', CLIENTS.ioredis],
  ['node-redis', CLIENTS['node-redis']],
])("with %s, buses whose keyPrefix differs receive none of each other's events", async ([, create]) => {
  const site = await createSite(create);
  const both = (keyPrefix) =>
    Promise.all([SENDER, READER].map((each) => site.join(each, create(site.url, { keyPrefix }))));
  const [prod, staging] = await Promise.all(['prod:', 'staging:'].map(both));
  await emitAll(prod[0].rail, ['prod']);
  await emitAll(staging[0].rail, ['staging']);
  await until(() => [prod[1].jobs, staging[1].jobs]).toEqual([['prod'], ['staging']]);
  expect((await site.call('KEYS', '*')).filter((key) => !/^(prod|staging):rail/.test(key))).toEqual([]);
  expect([...prod, ...staging].flatMap(({ errors }) => errors)).toEqual([]);
});

test('ioredis finds its server through a sentinel', async () => {
  const site = await createSite('ioredis');
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'rail-sentinel-'))];
  const config = join(folder, 'sentinel.conf');
  const monitor = `sentinel monitor main 127.0.0.1 ${new URL(site.url).port} 1`;
  writeFileSync(config, [`port ${port}`, 'bind 127.0.0.1', monitor].join('\n'));
  const stop = await startProcess(redisPath(), [config, '--sentinel'], '+monitor master');
  onTestFinished(() => stop().then(() => rmSync(folder, { recursive: true })));
  const client = new Redis({ sentinels: [{ host: '127.0.0.1', port }], name: 'main', lazyConnect: true });
  const [sender, reader] = await Promise.all([SENDER, READER].map((each) => site.join(each, client)));
  await emitAll(sender.rail, [1]);
  await until(() => reader.jobs).toEqual([1]);
});
