import { expect, test } from 'vitest';
import { z } from 'zod';
import { validate } from '../../src/schema/index.js';
import { collect, startPair, until } from '../socket/support.js';

const refuse = () => Promise.reject(new Error('Refused by the guard'));

/** Resolves with what the server's wildcard listener received of `event`, and with the client's error codes. */
async function send(event, accept, setUp) {
  const { far, near } = await startPair({ accept: [accept, 'up.end'] }, { send: '**' });
  const heard = collect(far.rail, 'room.**');
  setUp?.(far.rail);
  near.rail.emit(event, 'text');
  near.rail.emit('up.end');
  await until(() => far.up).toHaveLength(1);
  await near.rail.request('up.end', 0, { timeout: 40_000 }).catch(() => {});
  return [heard, near.errors.map(({ code }) => code)];
}

test.for([
  ['middleware', 'room.news:post', 'room.*.post', (rail) => rail.use('room.news.post', refuse)],
  ['middleware under **', 'room.news:post', 'room.**', (rail) => rail.use('room.news.post', refuse)],
  ['middleware on a name with a colon', 'room.news.post', '**', (rail) => rail.use('room:news.post', refuse)],
  ['a responder', 'room.news:post', 'room.**', (rail) => rail.handle('room.news.post', refuse)],
  ['a schema', 'room.news:post', 'room.**', (rail) => rail.use(validate({ 'room.news.post': z.number() }))],
])('swapping a separator does not get around %s', async ([, ...setting]) => {
  expect(await send(...setting)).toEqual([[], [expect.stringMatching(/NOT_ACCEPTED|INVALID_PAYLOAD/)]]);
});

test.for([
  ['room:post', 'room:*'],
  ['room.post', 'room:*'],
  ['room:news.post', 'room.*.post'],
  ['room.1:typing', 'room.**'],
  ['room', 'room:**'],
  ['room:1.post', '*'],
  ['room.1:typing', 'room.*.*', (rail) => rail.on('room.1:typing', () => {})],
])("'%s' is accepted under '%s' when it skips no guard", async (setting) => {
  expect(await send(...setting)).toEqual([['text'], []]);
});

test("a name with other separators is refused with the server's spelling", async () => {
  const { far, near } = await startPair({ accept: ['room.*.say'] }, { send: ['room.*.say'] });
  far.rail.handle('room.1.say', () => 'said');
  await expect(near.rail.request('room:1:say')).rejects.toMatchObject({
    code: 'NOT_ACCEPTED',
    message: "The server does not accept 'room:1:say': use '.' and ':' as in 'room.1.say'",
  });
});

test('a responder for a pattern answers both spellings', async () => {
  const { far, near } = await startPair({ accept: ['room.*.say'] }, { send: ['room.*.say'] });
  far.rail.handle('room.*.say', () => 'said');
  for (const name of ['room.1.say', 'room:1:say']) expect(await near.rail.request(name)).toBe('said');
});
