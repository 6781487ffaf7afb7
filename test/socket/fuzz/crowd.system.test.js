// For a longer search: RAIL_SEEDS=20 npx vitest run test/socket/fuzz/crowd
import { expect, onTestFinished, test } from 'vitest';
import { seeded } from '../../../bench/support/random.mjs';
import { range } from '../support.js';
import { open, startTarget } from './target.js';

const MiB = 2 ** 20;
const SEEDS = Number(process.env.RAIL_SEEDS ?? 1);

/** Milliseconds of processor time in one turn. Hundreds of large replies can finish, and be encoded, in the same turn. */
const MAX_STALL = 5000;

const frameOf = (count, message) => JSON.stringify(range(count).map((n) => message(n + 1)));

const TEXT = JSON.stringify('x'.repeat(1_000_000));
const DENSE = JSON.stringify(Array(300_000).fill([]));

/** The frames that a connection sends before it stops reading. Each kind is within the limits of one connection. */
const LOADS = {
  'large replies': [frameOf(8, (n) => ['ask', n, 'up.large', 1_000_000])],
  'large replies that finish together': [frameOf(20, (n) => ['ask', n, 'up.later', 500_000])],
  'requests that never end': range(4).map((n) => `[["ask",${n + 1},"up.never",${TEXT}]]`),
  'dense frames that wait': range(3).map((n) => `[["ask",${n + 1},"up.never",${DENSE}]]`),
  'channels with long names': [frameOf(900, (n) => ['join', n, `room.${n}${'x'.repeat(1000)}`])],
  'an unfinished frame': [{ unfinished: Buffer.alloc(MiB - 1, ' ') }],
};

/** Resolves once the frames have left, or the server has closed the connection. */
async function load(port, user, frames) {
  const { socket, closed } = await open(port);
  onTestFinished(() => socket.terminate());
  const welcomed = new Promise((resolve) => socket.once('message', resolve));
  socket.send(JSON.stringify([['hello', { version: 1, revision: 3, auth: { name: 'eve', user } }]]));
  await Promise.race([welcomed, closed]);
  socket.pause();
  for (const frame of frames) {
    await new Promise((resolve) =>
      socket.send(frame.unfinished ?? frame, { fin: !frame.unfinished, binary: false }, resolve),
    );
  }
}

async function expectToSurvive(connections, pick) {
  const target = await startTarget(MAX_STALL);
  for (const n of range(connections)) {
    await load(target.port, ...pick(n));
    if (n % 10 === 9) await target.check(`after ${n + 1} connections`);
  }
  expect(await target.memory()).toBeLessThan(200 * MiB);
  await target.finish();
}

test.for([
  ['large replies', 50],
  ['large replies that finish together', 40],
  ['requests that never end', 70],
  ['dense frames that wait', 20],
  ['channels with long names', 80],
  ['an unfinished frame', 220],
])('a 256 MB server serves others while one user stops reading after %s, on %i connections', ([name, count]) =>
  expectToSurvive(count, () => ['eve', LOADS[name]]),
);

test.for(range(SEEDS))('a 256 MB server serves others under a mix of these from three users (seed %i)', (seed) => {
  const random = seeded(seed + 1);
  const pick = (list) => list[Math.floor(random() * list.length)];
  return expectToSurvive(100, () => [pick(['eve', 'eva', 'evi']), pick(Object.values(LOADS))]);
});
