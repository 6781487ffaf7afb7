/** One wrapper that serves several emitters, or several subscriptions. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { batch, debounce, queue, throttle } from '../../src/flow/index.js';
import { Rail } from '../../src/index.js';
import { busWith, sleep } from './support.js';

afterEach(() => vi.restoreAllMocks());

describe.for(['a snapshot', 'a promise'])('with the context kept by %s', (means) => {
  const tenants = new AsyncLocalStorage();
  async function storesSeenBy(wrap) {
    if (means === 'a promise') vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
    const seen = [];
    const wrapped = wrap(async (data) => {
      seen.push([data, tenants.getStore()]);
      await sleep(1);
    });
    const { send } = busWith(wrapped);
    for (const tenant of ['a', 'b', 'c']) tenants.run(tenant, send, tenant);
    await tenants.run('other', () => wrapped.flush());
    return seen;
  }

  test.for([
    ['queue', (listener) => queue(listener), ['a', 'b', 'c']],
    ['throttle', (listener) => throttle(listener, 60_000), ['a', 'c']],
    ['debounce', (listener) => debounce(listener, 60_000), ['c']],
    ['a throttle around a queue', (listener) => throttle(queue(listener), 60_000), ['a', 'c']],
  ])("%s runs each event in its emitter's store", async ([, wrap, handled]) => {
    expect(await storesSeenBy(wrap)).toEqual(handled.map((tenant) => [tenant, tenant]));
  });
});

test("a batch runs in no emitter's store", async () => {
  const tenants = new AsyncLocalStorage();
  const seen = [];
  const { send } = busWith(batch(() => seen.push(tenants.getStore()), { size: 2 }));
  for (const tenant of ['a', 'b']) tenants.run(tenant, send, tenant);
  expect(seen).toEqual([undefined]);
});

test.for([
  ['debounce', (listener) => debounce(listener, 60_000), ['b']],
  ['throttle', (listener) => throttle(listener, 60_000), ['first', 'b']],
  ['batch', (listener) => batch(listener, { wait: 60_000 }), ['first', 'b']],
  ['queue', (listener) => queue(listener), ['first', 'b']],
])('%s keeps the events of b when a is unsubscribed', async ([, wrap, handled]) => {
  const rail = new Rail({ logger: { log() {}, error() {} } });
  const seen = [];
  const wrapped = wrap((data) => seen.push(data));
  const stopA = rail.on('a', wrapped);
  rail.on('b', wrapped);
  rail.emit('b', 'first');
  rail.emit('b', 'b');
  rail.emit('a', 'a');
  stopA();
  await wrapped.flush();
  expect(seen.flat()).toEqual(handled);
});

test('a queue holds 128 MiB of waiting events, or as many as its limit option says', async () => {
  const text = 'x'.repeat(2 ** 26);
  const handled = [];
  for (const options of [{}, { limit: 10 }]) {
    const listener = vi.fn();
    const wrapped = queue(listener, options);
    const { send, errors } = busWith(wrapped);
    for (let round = 0; round < 2; round++) {
      send(text, text, text, text);
      await wrapped.flush();
    }
    handled.push([listener.mock.calls.length, errors.map(({ cause }) => cause.code)]);
  }
  expect(handled).toEqual([
    [6, ['OVERFLOW', 'OVERFLOW']],
    [8, []],
  ]);
});
