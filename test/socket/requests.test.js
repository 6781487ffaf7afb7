import { describe, expect, test } from 'vitest';
import { RailError } from '../../src/index.js';
import { openRaw, startClient, startPair, startServer, until } from './support.js';

const pause = (time) => new Promise((resolve) => setTimeout(resolve, time));

describe('requests', () => {
  test('a request gets the reply of the server, unless a local responder answers', async () => {
    const { far, near } = await startPair();
    far.rail.handle('up.*', (n, { peer }) => new Map([[peer.user.id, n]]));
    near.rail.handle('up.local', () => 'local');
    expect(await near.rail.request('up.local', 1)).toBe('local');
    expect(await near.rail.request('up.far', 2)).toEqual(new Map([['ann', 2]]));
    expect(far.up).toEqual([2]);
  });

  test('a request is not published to other clients', async () => {
    const { far, near } = await startPair();
    const raw = await openRaw(far.port);
    await raw.hello();
    far.rail.handle('both.a', () => far.rail.emit('down.a', 1));
    await near.rail.request('both.a');
    await until(() => raw.messages('event').map(([, , event]) => event)).toEqual(['down.a']);
  });

  test('a reply keeps its place among published events', async () => {
    const far = await startServer();
    far.rail.handle('up.a', () => {
      far.rail.emit('down.before');
      setImmediate(() => far.rail.emit('down.after'));
    });
    const raw = await openRaw(far.port);
    await raw.hello();
    raw.send(['ask', 1, 'up.a', {}]);
    await until(() => raw.messages('event').length).toBe(2);
    expect(raw.frames.join()).toMatch(/down\.before.*"reply".*down\.after/);
  });

  test('a failure says whether the request was never sent or its outcome is unknown', async () => {
    const { far, near } = await startPair({}, { limits: { requestWait: 300 } });
    far.rail.handle('up.hang', () => new Promise(() => {}));
    const inFlight = near.rail.request('up.hang', 1, { timeout: Infinity }).catch((error) => error.code);
    await until(() => far.up).toEqual([1]);
    await near.goOffline();
    expect(await inFlight).toBe('OUTCOME_UNKNOWN');
    await expect(near.rail.request('up.hang', 2)).rejects.toMatchObject({ code: 'NOT_SENT' });
    await near.goOnline();
    near.rail.emit('up.a', 3);
    await until(() => far.up).toEqual([1, 3]);
    expect(near.errors).toEqual([]);
  });

  test('a request made offline is answered if the link comes back in time', async () => {
    const { far, near } = await startPair({}, { limits: { requestWait: 30_000 } });
    far.rail.handle('up.a', () => 'yes');
    await near.goOffline();
    const reply = near.rail.request('up.a', {}, { timeout: Infinity });
    await near.goOnline();
    expect(await reply).toBe('yes');
  });

  test('an error crosses with its code and message, and no stack ever does', async () => {
    const { far, near } = await startPair();
    let seen = '';
    near.proxy.onData = (_, chunk) => (seen += chunk);
    far.rail.handle('up.throw', () => {
      throw Object.assign(new Error('Out of stock'), { code: 'STOCK', sql: 'select secret' });
    });
    far.rail.handle('up.return', () => ({ error: new Error('Inside') }));
    await expect(near.rail.request('up.throw')).rejects.toMatchObject({ code: 'STOCK', message: 'Out of stock' });
    expect((await near.rail.request('up.return')).error.message).toBe('Inside');
    expect(seen).toContain('Inside');
    expect(seen).not.toMatch(/requests\.test|secret/);
  });

  test.for([
    ['up.nobody', 'NO_RESPONDER'],
    ['up.function', 'INVALID_PAYLOAD'],
    ['up.large', 'TOO_LARGE'],
    ['up.slow', 'TIMEOUT'],
    ['other.a', 'NOT_ACCEPTED'],
  ])('%s fails with %s', async ([event, code]) => {
    const far = await startServer({ limits: { frameBytes: 1024, workTime: 20 } });
    far.rail.handle('up.function', () => ({ run() {} }));
    far.rail.handle('up.large', () => 'x'.repeat(1024));
    far.rail.handle('up.slow', () => new Promise(() => {}));
    const near = await startClient(far.port, { send: '*' });
    await expect(near.rail.request(event, {}, { timeout: Infinity })).rejects.toMatchObject({ code });
  });
});

describe('middleware on the server', () => {
  const invalid = () => new RailError('INVALID_PAYLOAD', 'Bad', { issues: [{ path: ['a'] }], cause: new Error('x') });
  const limited = () => new RailError('RATE_LIMITED', 'Slow down', { retryAfter: 50 });

  test('a throw or a rejection refuses that event alone, and tells its sender', async () => {
    const { far, near } = await startPair();
    far.rail.use('up.*', ({ data }, next) => {
      if (data === 'invalid') throw invalid();
      return data === 'limited' ? Promise.reject(limited()) : next();
    });
    for (const data of [1, 'invalid', 'limited', 2]) near.rail.emit('up.a', data);
    await expect(near.rail.request('up.a', 'limited')).rejects.toMatchObject({ code: 'RATE_LIMITED', retryAfter: 50 });
    expect(near.errors.map((error) => ({ ...error }))).toEqual([
      { name: 'RailError', code: 'INVALID_PAYLOAD', message: 'Bad', issues: [{ path: ['a'] }] },
      { name: 'RailError', code: 'RATE_LIMITED', message: 'Slow down', retryAfter: 50 },
    ]);
    expect([far.up, far.errors, near.closes]).toEqual([[1, 2], [], []]);
  });

  test('a refusal that was lost with the connection is delivered once after the reconnect', async () => {
    const { far, near } = await startPair();
    far.rail.use('up.bad', () => Promise.reject(invalid()));
    near.proxy.swallow(['down']);
    near.rail.emit('up.bad');
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    for (let round = 0; round < 2; round++) await near.goOffline().then(near.goOnline);
    expect(near.errors).toMatchObject([{ code: 'INVALID_PAYLOAD' }]);
  });

  test('slow middleware does not reorder a client, and a slow listener does not hold it up', async () => {
    const { far, near } = await startPair();
    far.rail.use('up.*', async ({ data }, next) => {
      await pause((5 - data) * 3);
      if (data !== 2) return next();
    });
    far.rail.on('up.a', () => new Promise(() => {}), { once: true });
    far.rail.handle('up.ask', (n) => n);
    near.rail.emit('up.a', 0);
    const reply = near.rail.request('up.ask', 1);
    for (const n of [2, 3, 4]) near.rail.emit('up.a', n);
    await until(() => far.up).toEqual([0, 1, 3, 4]);
    expect(await reply).toBe(1);
  });

  test('a request that middleware drops does not block what follows', async () => {
    const { far, near } = await startPair();
    far.rail.use('up.dropped', () => {});
    near.rail.request('up.dropped').catch(() => {});
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
  });
});
