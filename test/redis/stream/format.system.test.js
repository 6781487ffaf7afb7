/** What a release has stored must open in every later one. Add to these; never change them. */
import { expect, test } from 'vitest';
import { redisLog } from '../../../src/redis/index.js';
import { createSite, emitAll, until } from '../support.js';

const entry = (key, id, after, body) => ['XADD', key, id, 'rail', `1 ${after} 77aa`, 'body', body];

const VERSION_1 = [
  entry('rail', '1000-0', 'abc0 0-0', '{"event":"job.run","id":"w:1","data":"done"}'),
  entry('rail', '1000-1', 'abc0 1000-0', '{"event":"job.run","id":"w:2","data":"pending"}'),
  entry('rail', '1001-0', 'abc0 1000-1', '{"event":"job.run","id":"row-7","data":{"$rail":["BigInt","7"]}}'),
  ['XGROUP', 'CREATE', 'rail', 'crew', '1000-0'],
  ['XREADGROUP', 'GROUP', 'crew', 'gone', 'COUNT', '1', 'STREAMS', 'rail', '>'],
  ['HSET', 'rail:state', 'epoch', 'abc0', 'last', '1001-0', 'place:crew', 'abc0 1000-1'],
  ['SADD', 'rail:seen', '["job.run","row-7"]'],
  entry('rail:log', '1000-0', 'def0 0-0', '{"event":"down.a","id":"s:1","data":1}'),
  entry('rail:log', '1000-1', 'def0 1000-0', '{"event":"down.a","id":"s:2","origin":"feed","audience":"+p","data":2}'),
  ['HSET', 'rail:log:state', 'epoch', 'def0', 'last', '1000-1'],
];

async function siteWith(commands) {
  const site = await createSite('ioredis');
  for (const command of commands) await site.call(...command);
  return site;
}

test('a group carries on in a stream of version 1', async () => {
  const site = await siteWith(VERSION_1);
  const sender = await site.join({ send: 'job.*' });
  await sender.rail.emitAsync('job.run', 'repeat', { id: 'row-7' });
  await emitAll(sender.rail, ['new']);
  const worker = await site.join({ receive: 'job.*', group: 'crew', lease: 1000 });
  await until(() => new Set(worker.jobs)).toEqual(new Set(['pending', 7n, 'new']));
  expect([worker.gaps, worker.errors]).toEqual([[], []]);
});

test('a log of version 1 is read whole', async () => {
  const log = redisLog((await siteWith(VERSION_1)).direct);
  expect(await log.open({})).toEqual({ epoch: 'def0', offset: '1000-1' });
  expect(await log.read({ epoch: 'def0', offset: '0-0' }, 10).finally(log.close)).toEqual([
    { id: 's:1', event: 'down.a', data: '1', offset: '1000-0' },
    { id: 's:2', event: 'down.a', data: '2', origin: 'feed', audience: '+p', offset: '1000-1' },
  ]);
});

test('entries are written as version 1', async () => {
  const site = await siteWith(VERSION_1);
  await (await site.join({ send: 'job.*' })).rail.emitAsync('job.run', { n: 1 }, { id: 'row-8' });
  const [[, fields]] = await site.call('XREVRANGE', 'rail', '+', '-', 'COUNT', 1);
  const header = expect.stringMatching(/^1 abc0 1001-0 \w+$/);
  expect(fields).toEqual(['rail', header, 'body', '{"event":"job.run","id":"row-8","data":{"n":1}}']);
});

test('an entry of a later version is reported, and causes no gap', async () => {
  const site = await siteWith(VERSION_1);
  const [sender, reader] = await Promise.all([site.join({ send: 'job.*' }), site.join({ receive: 'job.*' })]);
  const add = `redis.call('XADD', 'rail', '1002-0', 'rail', '2 abc0 1001-0 77aa more', 'other', '')`;
  await site.call('EVAL', `${add} redis.call('HSET', 'rail:state', 'last', '1002-0')`, 0);
  await emitAll(sender.rail, [1]);
  await until(() => reader.jobs).toEqual([1]);
  expect([reader.errors, reader.gaps]).toMatchObject([[{ code: 'UNSUPPORTED_VERSION' }], []]);
});
