// For a longer hunt: RAIL_FUZZ_SEED=7 RAIL_FUZZ_RUNS=20000 npx vitest run test/socket/fuzz
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { seeded } from '../../../bench/support/random.mjs';
import { LAST_PIECE, MORE_PIECES } from '../../../src/socket/protocol.js';
import { COSTLY, times } from '../../codec/costly.js';
import { startClient } from '../support.js';
import { BARELY_ALLOWED, createMutator, repeated } from './mutate.js';
import { open, PATIENTLY, startTarget } from './target.js';

const SEED = Number(process.env.RAIL_FUZZ_SEED ?? 1);
const RUNS = Number(process.env.RAIL_FUZZ_RUNS ?? 400);

const MiB = 2 ** 20;

const HELLO = '[["hello",{"version":1,"auth":{"name":"eve"}}]]';

/** Past every number that a mutation gives to a message that is still valid. */
const LAST = Number.MAX_SAFE_INTEGER;

/** Puts together the frames that come in pieces. */
function onFrames(socket, take) {
  let pieces = '';
  socket.on('message', (data) => {
    const text = `${data}`;
    if (text[0] === MORE_PIECES) return void (pieces += text.slice(1));
    take(JSON.parse(text[0] === LAST_PIECE ? pieces + text.slice(1) : text));
    pieces = '';
  });
}

/**
 * Sends a hello and then the other frames. Resolves with what the server said, once it has answered them, has said
 * `enough` or has hung up.
 */
async function play(port, [hello, ...frames], enough = 100) {
  const { socket, closed } = await open(port);
  const heard = [];
  const send = (frame) => socket.send(frame, { binary: false });
  const answered = new Promise((resolve) => {
    onFrames(socket, (messages) => {
      for (const message of messages) {
        if (message[0] === 'welcome') [...frames, `[["ask",${LAST},"up.echo",0]]`].forEach(send);
        if (message[0] === 'ping') send(`[["pong",${message[1]}]]`);
        if (heard.push(message) >= enough || message[1] === LAST) resolve([]);
      }
    });
  });
  send(hello);
  const [code] = await Promise.race([answered, closed]);
  socket.terminate();
  return { code, heard };
}

/** What the real client sends in a session that uses every type of data. */
async function recordSession(port) {
  const frames = [];
  class Recorder extends WebSocket {
    send(frame) {
      if (!frame.startsWith('[["pong"')) frames.push(frame);
      super.send(frame);
    }
  }
  const send = ['up.*', 'room.*.say'];
  const { rail, client } = await startClient(port, { auth: { name: 'eve' }, send, WebSocket: Recorder });
  const error = Object.assign(new TypeError('no'), { stack: 'here', status: 4 });
  const data = { text: 'é', list: [1, NaN, undefined, 7n], at: new Date(0), pattern: /a+/gi, error, $rail: 1 };
  Object.assign(data, { url: new URL('http://localhost/a'), map: new Map([[1, new Set([Uint8Array.of(1)])]]), data });

  const room = await client.join('room.1');
  for (const event of ['up.relay', 'room.1.say']) {
    rail.emit(event, data);
    await rail.request('up.echo', [data.map, data.list], PATIENTLY);
  }
  room.leave();
  await rail.request('up.echo', 1, PATIENTLY);
  await rail.close();
  return [...frames, '[["pong",1]]'];
}

test(
  'mutated frames do not crash the server, stall it or exhaust its memory',
  { timeout: 180_000 + 200 * RUNS },
  async () => {
    const target = await startTarget();
    const session = await recordSession(target.port);
    const mutate = createMutator(seeded(SEED));
    const outcomes = new Set();
    for (let run = 0; run < RUNS; run++) {
      const { code, heard } = await play(target.port, mutate(session));
      outcomes.add(code);
      for (const [type, , failure] of heard) outcomes.add(type === 'fail' ? failure.code : type);
      await target.check(`run ${run} of seed ${SEED}`);
    }
    await target.finish();
    // The log and the history may hold 80 MiB between them.
    expect(await target.memory()).toBeLessThan(160 * MiB);
    // The mutations reach each layer.
    expect([...outcomes]).toEqual(expect.arrayContaining([4000, 4401, 'INVALID_PAYLOAD', 'TOO_LARGE', 'reply']));
  },
);

test('costly data is refused as credentials, and fails alone as an event', async () => {
  const target = await startTarget();
  for (const [name, [make]] of Object.entries(COSTLY)) {
    const data = make();
    const hello = JSON.stringify([['hello', { version: 1, auth: data }]]);
    expect(await play(target.port, [hello]), name).toEqual({ code: 4401, heard: [] });
    expect(await target.refusal(), name).toBe('TOO_LARGE');
    await target.check(`${name}, as credentials`);

    const { heard } = await play(target.port, [HELLO, JSON.stringify([['emit', 1, 'up.relay', data]])]);
    const outcomes = heard.filter(([type]) => type === 'fail' || type === 'reply');
    expect(outcomes[0], name).toMatchObject(['fail', 1, { code: 'TOO_LARGE' }]);
    await target.check(`${name}, as an event`);
  }
  await target.finish();
});

test('a frame full of messages that are each just allowed is spread over many turns', async () => {
  const target = await startTarget();
  for (const [index, data] of BARELY_ALLOWED.entries()) {
    // Each RegExp differs, or the engine would compile only one.
    const frame = repeated(['ask', 1, 'up.echo', data]).map((message) =>
      JSON.stringify(message).replace('Emoji}', `Emoji}${message[1]}`),
    );
    const { code } = await play(target.port, [HELLO, `[${frame.slice(0, 10_000)}]`], 12);
    expect(code).toBeUndefined();
    await target.check(`data ${index}`);
  }
  await target.finish();
});

test("600 pending connections with unfinished frames make the server hold no more than 'pendingConnectionBytes'", async () => {
  const target = await startTarget();
  const before = await target.memory();
  const filler = Buffer.alloc(MiB - 1, ' ');
  async function begin() {
    const { socket, closed } = await open(target.port);
    onTestFinished(() => socket.terminate());
    socket.send(filler, { fin: false, binary: false });
    socket.ping();
    await Promise.race([new Promise((resolve) => socket.on('pong', resolve)), closed]);
  }
  for (let wave = 0; wave < 30; wave++) await Promise.all(times(20, begin));
  expect((await target.memory()) - before).toBeLessThan(64 * MiB);
  expect((await startClient(target.port)).client.state).toBe('open');
  await target.check('after the pending connections');
  await target.finish();
});
