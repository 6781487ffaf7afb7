import { execFile, execFileSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { RailError } from '../../../../src/index.js';
import { outage, startPair, until } from '../../support.js';

const HIDDEN = { name: 'RailError', code: 'REMOTE_ERROR', message: 'The server failed' };

/** What the client gets when a responder runs `fail`, and what the server reports. */
async function outcomeOf(fail, options) {
  const { far, near } = await startPair(options);
  let seen = '';
  near.proxy.onData = (_, chunk) => (seen += chunk);
  far.rail.handle('up.a', fail);
  const error = await near.rail.request('up.a', {}, { timeout: 40_000 }).catch((cause) => cause);
  return { error: { ...error }, reported: far.errors, seen };
}

const FAILING = [process.execPath, ['-e', 'process.exit(1) // secret']];

const throwing = (error) => () => Promise.reject(error);

describe('a responder that fails', () => {
  test.for([
    ['a missing file', () => readFile('/secret/file')],
    ['a command that fails', () => promisify(execFile)(...FAILING)],
    ['a synchronous command that fails', () => execFileSync(...FAILING)],
    ['a missing module', () => createRequire(import.meta.url)('./secret.cjs')],
    [
      "an HTTP client's error",
      throwing(Object.assign(new Error('GET /?key=secret'), { request: {}, response: { status: 404 } })),
    ],
    ['a programming mistake', ({ secret }) => secret.secret],
    ['a misuse of Node', () => Buffer.from('', 'utf8').readUInt8('secret')],
    ['a wrapper that quotes a system error', throwing(new Error(`secret: ${outage().message}`, { cause: outage() }))],
  ])('with %s is a plain REMOTE_ERROR, reported on the server', async ([, fail]) => {
    const { error, reported, seen } = await outcomeOf(fail);
    expect(error).toEqual(HIDDEN);
    expect(reported).toMatchObject([{ message: expect.stringContaining('secret') }]);
    expect(seen).not.toContain('secret');
  });

  class OutOfStock extends RangeError {}

  test.for([
    ['an Error', new Error('Sold out')],
    ['a string', 'Sold out'],
    ['an HTTP status of its own', Object.assign(new Error('Sold out'), { status: 503, response: { statusCode: 503 } })],
    ['its own subclass of RangeError', new OutOfStock('Sold out')],
    ['its own words for a system error', new Error('Sold out', { cause: outage() })],
  ])('with %s reaches the client, and is not reported', async ([, thrown]) => {
    const { error, reported, seen } = await outcomeOf(throwing(thrown));
    expect([error, reported]).toEqual([{ ...HIDDEN, message: 'Sold out' }, []]);
    expect(seen).not.toContain('ECONNREFUSED');
  });

  test("hides a driver's error that is held in a field of a RailError", async () => {
    const driver = Object.assign(new Error('secret'), { severity: 'ERROR', code: '23505', detail: 'secret' });
    const { error, seen } = await outcomeOf(
      throwing(new RailError('TAKEN', 'Taken', { field: 'name', original: driver, all: [driver] })),
    );
    expect(error).toMatchObject({ code: 'TAKEN', message: 'Taken', field: 'name' });
    expect(seen).not.toContain('secret');
  });

  test.for([Error, RailError])('omits what the toJSON of a subclass of Error leaves out', async (Base) => {
    class Denied extends Base {
      token = 'secret';
      toJSON() {
        return { message: this.message, retry: true };
      }
    }
    for (const fail of [throwing(new Denied('No', 'No')), () => ({ error: new Denied('No', 'No') })]) {
      const { error, seen } = await outcomeOf(fail);
      expect((error.error ?? error).message).toBe('No');
      expect(seen).not.toContain('secret');
    }
  });
});

describe('expose', () => {
  test('decides in place of the default', async () => {
    const expose = (error) => error instanceof TypeError;
    expect((await outcomeOf(throwing(new TypeError('Shown')), { expose })).error.message).toBe('Shown');
    expect(await outcomeOf(throwing(new Error('Not shown')), { expose })).toMatchObject({
      error: HIDDEN,
      reported: [{ message: 'Not shown' }],
    });
  });

  test.for([async () => true, () => JSON.parse('')])('hides the error if it is async or throws', async (expose) => {
    const { error, reported } = await outcomeOf(throwing(new Error('Not shown')), { expose });
    expect([error, reported.at(-1).message]).toEqual([HIDDEN, 'Not shown']);
  });

  test("does not hide the server's own errors for a request", async () => {
    const { near } = await startPair({ expose: () => false }, { send: '**' });
    await expect(near.rail.request('up.a')).rejects.toMatchObject({ code: 'NO_RESPONDER' });
    await expect(near.rail.request('other')).rejects.toMatchObject({ code: 'NOT_ACCEPTED' });
  });
});

test("a system error in middleware or a listener is reported once, and hidden from an event's sender", async () => {
  const { far, near } = await startPair();
  far.rail.on('up.listener', throwing(outage()));
  far.rail.use('up.middleware', throwing(outage()));
  near.rail.emit('up.listener');
  near.rail.emit('up.middleware');
  await until(() => near.errors.map((error) => ({ ...error }))).toEqual([HIDDEN]);
  expect(far.errors).toMatchObject([{ code: 'ECONNREFUSED' }, { code: 'ECONNREFUSED' }]);
});
