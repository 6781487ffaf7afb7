import { afterEach, describe, expect, test, vi } from 'vitest';
import { Rail } from '../../src/index.js';
import { record, swap } from '../../src/testing/index.js';

afterEach(() => void vi.useRealTimers());

function recording(options) {
  const rail = new Rail({ logger: { log() {}, error() {} } });
  return { rail, tape: record(rail, options) };
}

const withCode = (code) => expect.objectContaining({ code });

describe('record', () => {
  test('keeps events in order with their emitters, and does not count as a listener', () => {
    const { rail, tape } = recording();
    rail.on('order.placed', (order) => rail.emit('order.billed', { id: order.id++ }), 'billing');
    expect(rail.emit('order.placed', { id: 1 }, { origin: 'web' })).toBe(1);
    const common = { data: { id: 1 }, kind: 'emit', timestamp: expect.any(Number) };
    expect(tape.entries).toStrictEqual([
      { ...common, event: 'order.placed', context: { origin: 'web' } },
      { ...common, event: 'order.billed', module: 'billing', cause: 'order.placed' },
    ]);
  });

  test("of the bus's own events it keeps rail.error, unless told otherwise", () => {
    const { rail, tape } = recording();
    const chosen = record(rail, { only: 'rail.module.*' });
    rail.attach({ name: 'faulty', connect: () => rail.on('a', () => JSON.parse('{')) }).emit('a');
    expect(tape.names()).toEqual(['a', 'rail.error']);
    expect(chosen.names()).toEqual(['rail.module.attached']);
  });

  test('a tape that overflowed throws on every query until it is cleared', async () => {
    const { rail, tape } = recording({ limit: 2 });
    const wait = tape.waitFor('c');
    for (const event of 'abc') rail.emit(event);
    await expect(wait).rejects.toThrow(withCode('OVERFLOW'));
    expect(() => tape.expectNone('c')).toThrow(withCode('OVERFLOW'));
    tape.clear();
    rail.emit('d');
    expect(tape.names()).toEqual(['d']);
  });
});

describe('queries', () => {
  test('select by pattern, fields or a predicate', () => {
    const { rail, tape } = recording();
    for (const [id, event] of ['user.added', 'user.left', 'other'].entries()) rail.emit(event, { id });
    expect(tape.names('user.*')).toEqual(['user.added', 'user.left']);
    expect(tape.all('user.*')).toEqual([{ id: 0 }, { id: 1 }]);
    expect(tape.all('*', ({ id }, { event }) => id && event !== 'other')).toEqual([{ id: 1 }]);
    expect(tape.expect('*', { id: 2 })).toEqual({ id: 2 });
  });

  const cycle = (value) => {
    const holder = { value };
    return Object.assign(holder, { holder });
  };

  test.for([
    [{ a: { b: 1, c: 2 } }, { a: { b: 1 } }, { a: { b: 2 } }],
    [[1, 2], [1, 2], [1]],
    [new Date(1), new Date(1), new Date(2)],
    [new Set([1, 2]), new Set([2, 1]), new Set([1, 3])],
    [new Map([['a', 1]]), new Map([['a', 1]]), new Map([['a', 2]])],
    [Uint8Array.of(1), Uint8Array.of(1), Uint8Array.of(2)],
    [new Error('a'), new Error('a'), new Error('b')],
    [new Error('a'), { message: 'a' }, { message: 'b' }],
    [cycle(1), cycle(1), cycle(2)],
    [0, 0, null],
    [1n, 1n, 1],
  ])('compare by value: %#', ([data, same, other]) => {
    const { rail, tape } = recording();
    rail.emit('a', data);
    expect(tape.all('a', same)).toHaveLength(1);
    expect(() => tape.expect('a', other)).toThrow(withCode('EXPECTATION_FAILED'));
  });

  test('a failure lists what was emitted instead', () => {
    const { rail, tape } = recording();
    expect(() => tape.expect('a')).toThrow("Expected 'a'. Nothing was emitted.");
    rail.emit('a', { id: 1 });
    rail.emit('b', new Set([2n]));
    const emitted = 'Emitted:\n  1. a {"id":1}\n  2. b ["2n"]';
    expect(() => tape.expect('a', { id: 2 })).toThrow(`Expected 'a' with {"id":2}. ${emitted}`);
    expect(() => tape.expectNone('b')).toThrow(`Expected no 'b'. ${emitted}`);
    expect(() => tape.expectOrder('b', 'a')).toThrow(`Expected 'a' after 'b'. ${emitted}`);
    tape.expectOrder('a', 'b');
    tape.expectNone('a', { id: 2 });
  });

  test('a long listing is shortened, but keeps the events whose names match', () => {
    const { rail, tape } = recording();
    rail.emit('a', 1);
    for (let count = 0; count < 99; count++) rail.emit('noise');
    expect(() => tape.expect('a', 2)).toThrow(/\(20 of 100\):\n {2}1\. a 1\n {2}82\. noise/);
  });
});

describe('waitFor', () => {
  test('takes past and future matches, each once, and leaves no timer', async () => {
    vi.useFakeTimers();
    const { rail, tape } = recording();
    rail.emit('a', 1);
    const waits = [tape.waitFor('a'), tape.waitFor('a', { filter: 3 }), tape.waitFor('a'), tape.waitFor('a')];
    for (const data of [2, 3, 4]) rail.emit('a', data);
    expect(await Promise.all(waits)).toEqual([1, 3, 2, 4]);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('a timeout lists what was emitted instead', async () => {
    const { rail, tape } = recording();
    rail.emit('order.failed', { id: 1 });
    await expect(tape.waitFor('order.paid', 1)).rejects.toMatchObject({
      code: 'TIMEOUT',
      message: `Spent 1 ms waiting for 'order.paid'. Emitted:\n  1. order.failed {"id":1}`,
    });
  });

  test('a filter that throws rejects the wait', async () => {
    const { rail, tape } = recording();
    const wait = tape.waitFor('a', { filter: (data) => data.missing.field });
    rail.emit('a');
    await expect(wait).rejects.toThrow(TypeError);
  });

  test.for([({ tape }) => tape.stop(), ({ rail }) => rail.close()])(
    'ending the recording rejects it: %#',
    async (end) => {
      vi.useFakeTimers();
      const { rail, tape } = recording();
      rail.emit('a', 1);
      const wait = tape.waitFor('b').catch((error) => error);
      await end({ rail, tape });
      rail.emit('b');
      expect(await wait).toMatchObject({ code: 'CLOSED' });
      await expect(tape.waitFor('b')).rejects.toThrow(withCode('CLOSED'));
      expect(await tape.waitFor('a')).toBe(1);
      expect(vi.getTimerCount()).toBe(0);
    },
  );
});

describe('swap', () => {
  const mailer = { name: 'mailer', connect: (rail) => rail.handle('mail.send', () => 'real') };

  test('a fake answers under the name of the real module until it is restored', async () => {
    class Fake {
      #reply = 'fake';
      connect(rail) {
        rail.handle('mail.send', () => this.#reply);
      }
    }
    const rail = new Rail().attach(mailer);
    const restore = swap(rail, mailer, new Fake());
    await rail.attach({ name: 'signup', requires: ['mailer'] }).ready();
    expect(await rail.request('mail.send')).toBe('fake');
    restore();
    restore();
    expect(await rail.request('mail.send')).toBe('real');
  });

  test('by name, restoring only removes the fake', () => {
    const rail = new Rail().attach(mailer);
    const disconnect = vi.fn();
    swap(rail, 'mailer', { disconnect })();
    expect(disconnect).toHaveBeenCalledOnce();
    expect(rail.getModules()).toEqual([]);
  });

  test('a closed bus does not get the real module back', async () => {
    const rail = new Rail().attach(mailer);
    const restore = swap(rail, mailer, {});
    await rail.close();
    restore();
    expect(rail.getModules()).toEqual([]);
  });

  test('a wrong name, or a fake that cannot connect, leaves the real module in place', async () => {
    const rail = new Rail().attach(mailer);
    expect(() => swap(rail, 'mail', {})).toThrow(/'mail'.*Attached: mailer/);
    expect(() => swap(rail, mailer, { connect: () => JSON.parse('{') })).toThrow(withCode('CONNECT_FAILED'));
    expect(await rail.request('mail.send')).toBe('real');
  });
});
