import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { debounce } from '../../src/flow/index.js';
import { Rail } from '../../src/index.js';
import { loadTape, record, replay } from '../../src/testing/index.js';

/** Runs `drive` on a bus with the module, then replays the saved tape on a second one. */
async function recordAndReplay(connect, drive, options) {
  const [first, second] = [new Rail(), new Rail()];
  const [original, again] = [first, second].map((rail) => record(rail));
  for (const rail of [first, second]) rail.attach({ name: 'app', connect });
  await drive(first, original);
  const outcomes = await replay(second, loadTape(original.save()).entries, options);
  return { original, again, outcomes };
}

const billing = (rail) => rail.on('placed', (order) => void rail.emit('billed', order));

test('reactions, and what connect emits, are not doubled', async () => {
  const connect = (rail) => billing(rail) && rail.emit('started');
  const { again, outcomes } = await recordAndReplay(connect, (rail) => rail.emit('placed', { at: new Date(5) }));
  expect(again.names()).toEqual(['started', 'placed', 'billed']);
  expect(again.expect('billed')).toEqual({ at: new Date(5) });
  expect(outcomes).toEqual([{ event: 'placed', result: 1 }]);
});

test('reactions after an await or a timer are not doubled, and outside events meanwhile are kept', async () => {
  function connect(rail) {
    rail.on('placed', async () => {
      await sleep(1);
      rail.emit('billed');
      await new Promise((resolve) => setTimeout(() => resolve(rail.emit('shipped'))));
    });
  }
  const { original, again } = await recordAndReplay(connect, async (rail, tape) => {
    rail.emit('placed');
    rail.emit('viewed');
    await tape.waitFor('shipped', 30_000);
    await sleep(1);
    rail.emit('rated');
  });
  expect(original.entries.map(({ cause }) => cause)).toEqual([undefined, undefined, 'placed', 'placed', undefined]);
  expect(again.names()).toEqual(['placed', 'viewed', 'billed', 'shipped', 'rated']);
});

test('a debounced listener sees the same bursts', async () => {
  const connect = (rail) =>
    rail.on(
      'typed',
      debounce((text) => rail.emit('searched', text), 5),
    );
  const { again } = await recordAndReplay(connect, async (rail) => {
    rail.emit('typed', 'r');
    await rail.emitAsync('typed', 'ra');
    await rail.emitAsync('typed', 'rail');
  });
  expect(again.all('searched')).toEqual(['ra', 'rail']);
});

test('a listener that needs the next event gets it', async () => {
  const connect = (rail) => rail.on('asked', async () => rail.emit('thanked', await rail.waitFor('answered')));
  const drive = (rail) => Promise.all([rail.emitAsync('asked'), rail.emit('answered', 42)]);
  const { again } = await recordAndReplay(connect, drive);
  expect(again.all('thanked')).toEqual([42]);
});

test('requests are replayed as requests, with their context, and give their outcome', async () => {
  const connect = (rail) => rail.handle('whoami', async (_data, { peer }) => peer.id);
  const { outcomes } = await recordAndReplay(connect, async (rail) => {
    await rail.request('whoami', {}, { context: { peer: { id: 'p1', close() {} } } });
    await rail.request('missing').catch(() => {});
  });
  expect(outcomes).toMatchObject([
    { event: 'whoami', result: 'p1' },
    { event: 'missing', error: { code: 'NO_RESPONDER' } },
  ]);
});

test("reactions: true feeds every event but the bus's own", async () => {
  const [first, second] = [new Rail(), new Rail()];
  const tape = record(first, { only: ['*', 'rail.**'] });
  first.attach({ name: 'billing', connect: billing }).emit('placed');
  await replay(second, tape, { reactions: true });
  expect(second.getHistory().map(({ event }) => event)).toEqual(['placed', 'billed']);
});

test.for(['emit', 'emitAsync'])('an %s that middleware refuses ends the replay', async (kind) => {
  const rail = new Rail();
  rail.use('a', () => JSON.parse('{'));
  await expect(replay(rail, [{ event: 'a', kind }, { event: 'b' }])).rejects.toThrow(SyntaxError);
  expect(rail.getHistory()).toEqual([]);
});

test('a listener that never finishes holds the replay up for the timeout only', async () => {
  const rail = new Rail();
  const listener = vi.fn(() => new Promise(() => {}));
  rail.on('a', listener);
  await replay(rail, [{ event: 'a' }, { event: 'a' }], { timeout: 1 });
  expect(listener).toHaveBeenCalledTimes(2);
});

test('text instead of a tape is refused', async () => {
  await expect(replay(new Rail(), record(new Rail()).save())).rejects.toThrow(/'tape' must be/);
});
