import { expect, onTestFinished, test } from 'vitest';
import { collect, range, startServer, until } from '../socket/support.js';
import { KEY, stockServer } from '../stonyx/stock.js';
import { startProxy } from '../support/proxy.js';
import { inEachBrowser, tags } from './support.js';

const PAGES = { '/': tags('rail.umd.min.js', 'rail.socket.umd.min.js', 'rail.stonyx.umd.min.js') };

/** Attaches a client in the page. Returns a function that gives the data of an event so far, or an error's code. */
async function attach(page, factory, options) {
  await page.evaluate(
    ([factory, options]) => {
      const rail = new RailJS.Rail();
      const client = RailJS[factory]({ reconnect: { minDelay: 10, maxDelay: 50 }, ...options });
      const heard = {};
      for (const pattern of ['down.*', 'rail.**']) {
        rail.on(pattern, (data, { event }) => void (heard[event] ??= []).push(data?.cause?.code ?? data));
      }
      Object.assign(window, { rail, client, heard });
      return rail.attach(client).ready();
    },
    [factory, options],
  );
  return (event) => page.evaluate((event) => window.heard[event] ?? [], event);
}

inEachBrowser((open) => {
  /** A page with a socket client, behind a proxy. */
  async function connect(serverOptions, auth = 'ann') {
    const page = await open(PAGES);
    const far = await startServer({ origins: [page.origin], ...serverOptions });
    const proxy = await startProxy(far.port);
    onTestFinished(() => proxy.close());
    const url = `ws://127.0.0.1:${proxy.port}`;
    const heard = await attach(page, 'socketClient', { url, auth, send: 'up.*', receive: 'down.*' });
    return { ...far, page, proxy, heard, state: () => page.evaluate(() => window.client.state) };
  }

  test('a socket loses and repeats nothing across a lost connection, in either direction', async () => {
    const { rail, page, proxy, heard, state, errors } = await connect();
    const up = collect(rail, 'up.n');
    rail.handle('up.double', (value) => value * 2);
    async function exchange(from) {
      const numbers = range(100).map((index) => from + index);
      for (const number of numbers) rail.emit('down.n', number);
      await page.evaluate((numbers) => numbers.forEach((number) => window.rail.emit('up.n', number)), numbers);
    }

    await exchange(0);
    await until(() => heard('down.n')).toHaveLength(100);
    // These are in flight when the connection ends, and the next are sent while there is none.
    proxy.swallow();
    await exchange(100);
    proxy.refusing = true;
    proxy.cut();
    await until(state).toBe('connecting');
    await exchange(200);
    proxy.refusing = false;

    await until(() => up).toEqual(range(300));
    expect(await page.evaluate(() => window.rail.request('up.double', 21, { timeout: 60_000 }))).toBe(42);
    await until(() => heard('down.n')).toEqual(range(300));
    expect(await heard('rail.socket.open')).toMatchObject([{ resumed: false }, { resumed: true }]);
    expect([await heard('rail.socket.gap'), await heard('rail.error'), errors]).toEqual([[], [], []]);
  });

  test('values keep their types over a socket, both ways', async () => {
    const { rail, page, up } = await connect();
    rail.handle('up.echo', (data) => data);
    const echoed = await page.evaluate(async () => {
      const sent = [new Date(5), new Map([[1n, new Set([/a/giu])]]), Uint8Array.of(0, 255), -0, 'é🚂\ud800'];
      const error = new RangeError('far', { cause: 7 });
      const [date, map, bytes, zero, text, back] = await window.rail.request('up.echo', [...sent, error], {
        timeout: 60_000,
      });
      const [pattern] = map.get(1n);
      return [date.getTime(), String(pattern), [...bytes], Object.is(zero, -0), text === sent[4], String(back)];
    });
    expect(echoed).toEqual([5, '/a/giu', [0, 255], true, true, 'RangeError: far']);
    expect(up[0].slice(0, 3)).toEqual([new Date(5), new Map([[1n, new Set([/a/giu])]]), Uint8Array.of(0, 255)]);
  });

  test.for([
    ['wrong credentials', {}, ''],
    ['an origin that is not listed', { origins: [] }, 'ann'],
  ])('a socket is refused for good for %s', async ([, options, auth]) => {
    const { heard, state } = await connect(options, auth);
    await until(state).toBe('closed');
    expect(await heard('rail.error')).toEqual(['REFUSED']);
  });

  test('a Stonyx client talks to a stock server through WebCrypto, and tells a lost connection from a refusal', async () => {
    let isWelcome = true;
    const auth = (_, client) => (isWelcome ? 'success' : client.close());
    const server = await stockServer({ encryption: true, handlers: { auth, echo: (data) => data } });
    const page = await open(PAGES);
    const limits = { authAttempts: 2, replyTime: 60_000 };
    const heard = await attach(page, 'stonyxClient', { url: server.url, authKey: KEY, send: ['echo'], limits });
    server.destroySockets();
    await until(() => heard('rail.socket.open')).toHaveLength(2);
    expect(await page.evaluate(() => window.rail.request('echo', 'é🚂', { timeout: 60_000 }))).toBe('é🚂');
    isWelcome = false;
    server.destroySockets();
    await until(() => heard('rail.error')).toEqual(['AUTH_UNANSWERED', 'REFUSED']);
  });
});
