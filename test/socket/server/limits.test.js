import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { RailError } from '../../../src/index.js';
import { decode } from '../../../src/codec/codec.js';
import { parseFrame } from '../../../src/socket/server/inbound/frame-parser.js';
import { limitsOf } from '../../../src/socket/server/limits.js';
import { openRaw, range, startClient, startPair, startServer, until } from '../support.js';

describe('limits', () => {
  test('a client that stops reading is cut off at its byte limit, and the others get everything', async () => {
    const far = await startServer({ limits: { unackedBytes: 50_000 }, heartbeat: { timeout: 2000, interval: 1e6 } });
    const stuck = await openRaw(far.port);
    await stuck.hello();
    const [{ id }] = far.server.peers;
    stuck.socket.pause();
    const near = await startClient(far.port);
    for (const n of range(2000)) far.rail.emit('down.a', [n, 'x'.repeat(1000)]);
    await until(() => far.leaves).toEqual([{ peerId: id }]);
    await until(() => near.down.map(([n]) => n)).toEqual(range(2000));
    expect(near.closes).toEqual([]);
    stuck.socket.resume();
    expect(await stuck.closed).toEqual({ code: 4001, reason: '50000 bytes went unacknowledged' });
    expect(stuck.frames.join('').length).toBeLessThan(52_000);
  });

  test('a burst is split into frames and slowed, not dropped, both ways', async () => {
    const { far, near } = await startPair({ limits: { frameBytes: 1024, unackedBytes: 4096, messageRate: 2000 } });
    const start = Date.now();
    for (const n of range(3000)) {
      near.rail.emit('up.é', n);
      far.rail.emit('down.é', n);
    }
    await until(() => far.up.length + near.down.length).toBe(6000);
    expect(Date.now() - start).toBeGreaterThanOrEqual(490);
    expect([far.up, near.down, near.closes, near.errors]).toEqual([range(3000), range(3000), [], []]);
  });

  test('no frame from the server is over the limit', async () => {
    const far = await startServer({ limits: { frameBytes: 1024 } });
    const raw = await openRaw(far.port);
    await raw.hello();
    for (const n of range(300)) far.rail.emit('down.a', 'é'.repeat(n));
    await until(() => raw.messages('event').length).toBe(300);
    expect(Math.max(...raw.frames.map((frame) => Buffer.byteLength(frame)))).toBeLessThanOrEqual(1024);
  });

  test('work beyond the concurrency limit waits its turn', async () => {
    const { far, near } = await startPair({ limits: { concurrency: 2 } });
    let [running, most] = [0, 0];
    const work = async (n) => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => setTimeout(resolve, 2));
      running--;
      return n;
    };
    far.rail.handle('up.ask', work);
    far.rail.on('up.tell', work);
    for (const n of range(10)) near.rail.emit('up.tell', n);
    expect(await Promise.all(range(10).map((n) => near.rail.request('up.ask', n, { timeout: 30_000 })))).toEqual(
      range(10),
    );
    expect(most).toBe(2);
  });

  test('a listener that never ends holds up acknowledgements only for workTime', async () => {
    const far = await startServer({ limits: { workTime: 20 }, heartbeat: { interval: 20, timeout: 50_000 } });
    far.rail.on('up.a', () => new Promise(() => {}));
    const raw = await openRaw(far.port);
    await raw.hello();
    raw.send(['emit', 1, 'up.a', 1]);
    await until(() => raw.messages('ack')).toEqual([['ack', 1]]);
  });

  test.for([{ queueEvents: 2 }, { queueBytes: 50 }])('a full offline queue of %j is an error', async (limits) => {
    const { far, near } = await startPair({}, { limits });
    await near.goOffline();
    for (const n of range(3)) near.rail.emit('up.a', n);
    await expect(near.rail.request('up.a')).rejects.toMatchObject({ code: 'OVERFLOW' });
    expect(near.errors).toMatchObject([{ code: 'OVERFLOW' }]);
    await near.goOnline();
    await until(() => far.up).toEqual([0, 1]);
  });

  test('data that nests too deep for the server fails alone', async () => {
    const { far, near } = await startPair({ limits: { depth: 2 } });
    for (const data of [[[[1]]], [[1]]]) {
      near.rail.emit('up.a', data);
      far.rail.emit('down.a', data);
    }
    await until(() => [...far.up, ...near.down, near.errors.length]).toEqual([[[1]], [[1]], 1]);
    for (const { errors } of [far, near]) expect(errors[0].message).toContain('nested over 2 deep');
  });

  test('data that nests too deep for the client fails without being sent', async () => {
    const { far, near } = await startPair({}, { limits: { depth: 2 } });
    await expect(near.rail.request('up.a', [[[1]]])).rejects.toThrow('nested over 2 deep');
    near.rail.emit('up.a', [[1]]);
    await until(() => far.up).toEqual([[[1]]]);
  });

  test('a small message that decodes to more than decodedBytes fails alone', async () => {
    const { far, near } = await startPair({ limits: { decodedBytes: 10_000 } });
    const objects = range(1000).map(() => ({}));
    await expect(near.rail.request('up.a', objects, { timeout: 50_000 })).rejects.toMatchObject({ code: 'TOO_LARGE' });
    near.rail.emit('up.a', 'small');
    await until(() => far.up).toEqual(['small']);
    expect(near.closes).toEqual([]);
  });

  test('drainTime may be 0, and its error says so', () => {
    expect(limitsOf({ drainTime: 0 }).drainTime).toBeLessThanOrEqual(1);
    for (const drainTime of [-1, '5', NaN]) expect(() => limitsOf({ drainTime })).toThrow('a number from 0 to');
  });

  test('clients that are all one user may fill half of totalBufferBytes, however large it is', () => {
    expect(limitsOf({ totalBufferBytes: 1e9 }).userBufferBytes).toBe(5e8);
  });

  test('no send waits on a timer, so a throttled tab keeps working', async () => {
    const far = await startServer();
    const near = await startClient(far.port);
    far.rail.handle('up.a', (n) => n + 1);
    vi.useFakeTimers({ toFake: ['setTimeout', 'setInterval'] });
    const reply = await near.rail.request('up.a', 1).finally(() => vi.useRealTimers());
    expect(reply).toBe(2);
  });
});

describe('bad frames', () => {
  test.for([
    ['text that is no JSON', '[[', 4000],
    ['an object', '{}', 4000],
    ['an unknown message', '[["run",1]]', 4000],
    ['an event with extra parts', '[["emit",1,"up.a",1,{"peer":"root"}]]', 4000],
    ['a second hello', '[["hello",{"version":1}]]', 4000],
    ['deep brackets', '['.repeat(2000) + ']'.repeat(2000), 4000],
    ['bytes', Buffer.from('[["pong",0]]'), 4000],
    ['broken UTF-8', Buffer.from([0xff]), 1007, { binary: false }],
    ['an oversized frame', `[["emit",1,"up.a","${'x'.repeat(5000)}"]]`, 1009],
  ])('%s closes that connection with a code and a reason', async ([, frame, code, options]) => {
    const { far, near } = await startPair({ limits: { frameBytes: 4096 } });
    const raw = await openRaw(far.port);
    await raw.hello();
    raw.socket.send(frame, options);
    expect(await raw.closed).toEqual({ code, reason: expect.stringMatching(/\w+ \w+/) });
    near.rail.emit('up.a', 'alive');
    await until(() => far.up).toEqual(['alive']);
  });

  test('a client that sends more than unackedBytes ahead of acknowledgement is closed', async () => {
    const far = await startServer({ limits: { frameBytes: 1024, unackedBytes: 1024, messageRate: 1 } });
    const raw = await openRaw(far.port);
    await raw.hello();
    for (const n of range(20)) raw.send(['emit', n + 1, 'up.a', 'x'.repeat(900)]);
    expect((await raw.closed).code).toBe(1008);
  });

  test('a flood of frames that have no effect closes the connection', async () => {
    const far = await startServer();
    const raw = await openRaw(far.port);
    await raw.hello();
    for (let count = 0; count < 10_000; count++) raw.send(['pong', 0]);
    expect((await raw.closed).code).toBe(1008);
  });

  test('the decoder returns or throws a RailError, whatever it is fed', () => {
    const tags = 'Date Map Set Ref Error Object BigInt Number RegExp URL Uint8Array Buffer Function'.split(' ');
    const { data } = fc.letrec((tie) => ({
      data: fc.oneof(
        { maxDepth: 4 },
        fc.jsonValue({ maxDepth: 1 }),
        fc.dictionary(fc.constantFrom('__proto__', 'constructor', 'message', '$rail'), tie('data')),
        fc.array(tie('data'), { maxLength: 3 }),
        fc.tuple(fc.constantFrom(...tags), fc.array(tie('data'), { maxLength: 3 })).map(([tag, parts]) => ({
          $rail: [tag, ...parts],
        })),
      ),
    }));
    const message = fc.oneof(
      { weight: 4, arbitrary: fc.tuple(fc.constantFrom('emit', 'ask'), fc.nat(), fc.string(), data) },
      fc.tuple(fc.constantFrom('hello', 'pong'), data),
    );
    const whole = fc.array(message, { maxLength: 2 }).map((frame) => JSON.stringify(frame));
    const damaged = fc
      .tuple(whole, fc.nat(60), fc.nat(3), fc.string({ maxLength: 2 }))
      .map(([text, at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut));
    const before = Object.getOwnPropertyDescriptors(Object.prototype);
    const outcomes = new Set();
    const property = fc.property(fc.oneof(whole, damaged), (text) => {
      try {
        for (const parts of parseFrame(text)) decode(parts[3]);
        outcomes.add('read');
      } catch (error) {
        outcomes.add(error instanceof RailError ? error.code : error);
      }
    });
    fc.assert(property, { seed: 4, numRuns: 2000 });
    expect(outcomes).toEqual(new Set(['read', 'MALFORMED_FRAME', 'INVALID_PAYLOAD']));
    expect(Object.getOwnPropertyDescriptors(Object.prototype)).toEqual(before);
  });
});
