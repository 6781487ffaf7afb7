import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ROOT, run } from '../../../support/machine.js';
import { installPackage } from '../../../support/packages.js';
import { gate, outage, startPair, until } from '../../support.js';

const libraries = installPackage(new URL('../../libraries', import.meta.url));
const JOSE = pathToFileURL(createRequire(join(libraries, 'package.json')).resolve('jose')).href;
const { jwtVerify, SignJWT } = await import(JOSE);

const KEY = Buffer.alloc(32, 1);
const PATIENT = { timeout: 50_000 };

/** A token that lasts `seconds`, from an issuer whose clock is `skew` seconds ahead. */
function issue(seconds, { skew = 0, claims = { sub: 'ann' } } = {}) {
  const now = Math.floor(Date.now() / 1000) + skew;
  const token = new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).setJti(`${Math.random()}`);
  return token
    .setIssuedAt(now)
    .setNotBefore(now)
    .setExpirationTime(now + seconds)
    .sign(KEY);
}

const JWT = {
  authenticate: async (token) => (await jwtVerify(token, KEY)).payload,
  expires: (user) => user.exp * 1000,
};

/** Returns a function that moves the date on without firing timers, as sleep does. */
function controlDate() {
  const { now } = Date;
  let offset = 0;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + offset);
  onTestFinished(() => spy.mockRestore());
  return (seconds) => void (offset += seconds * 1000);
}

/** The client's `auth` returns `state.next()`. The server verifies tokens by the mocked date. */
async function start(token, serverOptions, clientOptions) {
  const state = { next: () => token, calls: 0 };
  const authenticate = async (given) => (await jwtVerify(given, KEY, { currentDate: new Date(Date.now()) })).payload;
  const auth = () => (state.calls++, state.next());
  return { ...(await startPair({ ...JWT, authenticate, ...serverOptions }, { auth, ...clientOptions })), state };
}

test('the documented sample signs in with a token', async () => {
  const [, sample] = /```js\n([^]*?)```/.exec(readFileSync(join(ROOT, 'docs/socket-auth.md'), 'utf8'));
  // Inside the checkout, where the package can import itself by name.
  const file = join(ROOT, '.samples/socket-auth-jwt.js');
  mkdirSync(join(ROOT, '.samples'), { recursive: true });
  writeFileSync(file, sample.replace("'jose'", JSON.stringify(JOSE)));
  expect(await run(process.execPath, [file])).toBe('ann\n');
});

describe('a client that was admitted before', () => {
  test.for([5, 600])('keeps its queue when it wakes %i s after its token expired', async (late) => {
    const sleep = controlDate();
    const { far, near, state } = await start(await issue(3600));
    await near.goOffline();
    near.rail.emit('up.a', 'written offline');
    sleep(3600 + late);
    near.proxy.refusing = false;
    await until(() => far.refusals.length).toBeGreaterThan(1);
    expect([near.client.state, far.up]).toEqual(['connecting', []]);
    state.next = () => issue(3600);
    await until(() => far.up).toEqual(['written offline']);
    expect([near.errors, near.closes.length]).toEqual([[], 1]);
  });

  test.for([3, 180])('gets in once a token from an issuer that is %i s ahead becomes valid', async (skew) => {
    const wait = controlDate();
    const { far, near, state } = await start(await issue(3600));
    const early = await issue(3600, { skew: skew + 60 });
    state.next = () => early;
    near.proxy.cut();
    await until(() => far.refusals.at(-1)?.reason).toBe('The credentials have expired, or are not valid yet');
    wait(skew + 60);
    await until(() => near.opens).toHaveLength(2);
    expect(near.errors).toEqual([]);
  });

  test('survives an auth that fails, then hangs, then gives an expired token', async () => {
    const { far, near, state } = await start(await issue(3600), {}, { limits: { connectTime: 1500 } });
    const answers = [() => Promise.reject(outage()), () => gate().opened, () => issue(-5)];
    state.next = () => (answers.shift() ?? (() => issue(3600)))();
    near.proxy.swallow();
    near.rail.emit('up.a', 1);
    near.proxy.cut();
    await until(() => far.up).toEqual([1]);
    expect([answers, near.errors.map(({ code }) => code)]).toEqual([[], ['ECONNREFUSED']]);
  });

  test.for([
    ['a forged token', () => 'forged', 1],
    ['a token that a slow clock keeps for too long', () => issue(-120), 10],
  ])('gives up on %s after the stated time, and reports its queue', async ([, next, factor]) => {
    const { far, near, state } = await start(await issue(3600), {}, { limits: { authRetryTime: 100 } });
    state.next = next;
    await near.goOffline();
    near.rail.emit('up.a', 1);
    const since = performance.now();
    near.proxy.refusing = false;
    await until(() => near.client.state).toBe('closed');
    expect(performance.now() - since).toBeGreaterThanOrEqual(100 * factor);
    expect([near.closes.at(-1).code, far.up]).toEqual([4401, []]);
    expect(near.errors.map(({ code }) => code)).toEqual(['NOT_SENT', 'REFUSED']);
  });
});

test.for([-5, -300])('a first token from an issuer that is %i s off is refused after one attempt', async (skew) => {
  const { near, state } = await start(await issue(1, { skew }));
  expect([near.client.state, state.calls]).toEqual(['closed', 1]);
});

describe('a refused renewal', () => {
  test('leaves the connection working, and is tried again', async () => {
    const wait = controlDate();
    const { far, near, state } = await start(await issue(3600), { expires: () => Date.now() + 4000 });
    far.rail.handle('up.echo', (n) => n);
    state.next = () => (wait(-3), 'forged');
    await until(() => far.refusals).toHaveLength(1);
    state.next = () => issue(3600, { claims: { sub: 'ann', renewed: true } });
    expect(await near.rail.request('up.echo', 1, PATIENT)).toBe(1);
    await until(() => far.server.peers[0].user.renewed).toBe(true);
    expect([near.closes, near.errors]).toEqual([[], []]);
  });

  test('lets nothing pass after the expiry, and the reply to a running request follows the next token', async () => {
    const wait = controlDate();
    const { far, near, state } = await start(await issue(4));
    const payment = gate();
    far.rail.handle('up.pay', () => payment.opened);
    let reply;
    const paid = near.rail.request('up.pay', 'pay', PATIENT).then((result) => (reply = result));
    await until(() => far.up).toEqual(['pay']);
    state.next = () => 'forged';
    wait(10);
    payment.open('paid');
    far.rail.emit('down.a', 1);
    near.rail.emit('up.a', 'late');
    await until(() => near.closes).toMatchObject([{ code: 4003 }]);
    expect([reply, near.down, far.up]).toEqual([undefined, [], ['pay']]);
    state.next = () => issue(3600);
    expect(await paid).toBe('paid');
    await until(() => [near.down, far.up]).toEqual([[1], ['pay', 'late']]);
  });
});

describe('claims without an id', () => {
  async function renewWith(claims) {
    const { far, near, state } = await start(await issue(3600, { claims: { userId: 7, nonce: 1 } }));
    const [peer] = far.server.peers;
    state.next = () => issue(7200, { claims });
    const { user } = peer;
    peer.refresh();
    await until(() => far.server.peers.some((each) => each.user !== user)).toBe(true);
    return { far, near };
  }

  test('stay the same user when only the times and the id of the token change', async () => {
    const { far, near } = await renewWith({ userId: 7, nonce: 1 });
    expect([near.closes, near.gaps, far.errors]).toEqual([[], [], []]);
  });

  test('make the server name any other field that changed', async () => {
    const { far } = await renewWith({ userId: 7, nonce: 2 });
    expect(far.errors).toMatchObject([{ message: expect.stringMatching(/'nonce' changed.*'identify'/) }]);
  });
});
