/** Objects that exist in Node and in a browser. */
import { LocalDate, DayOfWeek, Duration as JodaDuration } from '@js-joda/core';
import { computed, signal } from '@preact/signals-core';
import { reactive, ref, effect as vueEffect } from '@vue/reactivity';
import { Mutex, Semaphore } from 'async-mutex';
import axios, { AxiosError, AxiosHeaders } from 'axios';
import Big from 'big.js';
import BigNumber from 'bignumber.js';
import { Binary, Decimal128, ObjectId, UUID } from 'bson';
import currency from 'currency.js';
import dayjs from 'dayjs';
import Decimal from 'decimal.js';
import { produce } from 'immer';
import { List, Map as ImmutableMap, OrderedSet, Record } from 'immutable';
import { atom, createStore } from 'jotai/vanilla';
import Long from 'long';
import { LRUCache } from 'lru-cache';
import { DateTime, Interval } from 'luxon';
import { autorun, computed as mobxComputed, configure, makeAutoObservable, observable } from 'mobx';
import moment from 'moment';
import { createNanoEvents } from 'nanoevents';
import PQueue from 'p-queue';
import { BehaviorSubject, of, Subject } from 'rxjs';
import semver from 'semver';
import { Temporal } from 'temporal-polyfill';
import { proxyMap, proxySet } from 'valtio/vanilla/utils';
import { createActor, createMachine } from 'xstate';
import * as Y from 'yjs';
import { equal, ok } from '../../core/cases/kit.js';
import { isolated, partlyShared, shared, sharedQuietly } from './judge.js';

configure({ enforceActions: 'never' });

export const specimens = [
  isolated('a decimal.js Decimal', (send) =>
    send(new Decimal('1.10'), (price) =>
      equal([price.plus('2.205').toFixed(), price instanceof Decimal], ['3.305', true]),
    ),
  ),
  isolated('a currency.js amount', (send) =>
    send(currency(10, { symbol: '€' }), (amount) => equal(amount.distribute(3)[0].format(), '€3.34')),
  ),
  shared('money with a private field, a public one and toJSON', (send) => {
    class Money {
      #cents;
      constructor(cents, unit) {
        this.#cents = cents;
        this.unit = unit;
      }
      toJSON() {
        return `${this.#cents} ${this.unit}`;
      }
    }
    return send(new Money(250, 'EUR'), (money) => equal(JSON.stringify(money), '"250 EUR"'));
  }),
  isolated('a moment', async (send) => {
    const start = moment.utc('2030-01-31');
    await send(start, (day) => equal(day.add(1, 'month').format('D MMMM'), '28 February'));
    equal(start.format('D MMMM'), '31 January');
  }),
  isolated('a Luxon DateTime', (send) =>
    send(DateTime.fromISO('2030-03-30T12:00', { zone: 'Europe/Paris' }), (time) =>
      equal(time.plus({ days: 1 }).toISO(), '2030-03-31T12:00:00.000+02:00'),
    ),
  ),
  // The polyfill uses the platform's own Temporal where there is one.
  (globalThis.Temporal ? sharedQuietly : shared)('a Temporal date from a polyfill', (send) =>
    send(Temporal.PlainDate.from('2030-01-31'), (date) => equal(`${date.add({ months: 1 })}`, '2030-02-28')),
  ),
  isolated('a BSON ObjectId', (send) => {
    const id = new ObjectId();
    return send(id, (copy) => ok(copy.equals(id) && id.equals(copy) && `${copy}` === `${id}`));
  }),
  shared('an RxJS Subject', async (send) => {
    const subject = new Subject();
    const seen = [];
    await send(subject, (got) => got.subscribe((value) => seen.push(value)));
    subject.next(5);
    equal(seen, [5, 5]);
  }),
  shared('a Vue ref', async (send) => {
    const count = ref(0);
    const seen = [];
    vueEffect(() => seen.push(count.value));
    await send(count, (got) => got.value++);
    equal(seen, [0, 1, 2]);
  }),
  isolated('Vue reactive state', async (send, { isFrozen }) => {
    const state = reactive({ tags: ['a'] });
    await send(state, ({ tags }) => equal(isFrozen ? [...tags, 'b'] : (tags.push('b'), tags), ['a', 'b']));
    equal(state.tags, ['a']);
  }),
  isolated('an Immer draft, used after its recipe has ended', (send) => {
    let sent;
    produce({ items: [{ n: 1 }] }, (draft) => {
      draft.items.push({ n: 2 });
      sent = send(draft, async (state) => equal((await state).items, [{ n: 1 }, { n: 2 }]));
    });
    return sent;
  }),
  partlyShared('an Immutable.js Map of Lists', (send) => {
    const entries = Array.from({ length: 100 }, (_, n) => [`key${n}`, List([n])]);
    const map = ImmutableMap(entries);
    return send(map, (got) =>
      equal(
        [
          got.equals(map),
          got
            .update('key7', (l) => l.push(1))
            .get('key7')
            .toJS(),
        ],
        [true, [7, 1]],
      ),
    );
  }),
  shared('an lru-cache', async (send) => {
    const cache = new LRUCache({ max: 5 });
    await send(cache, (got, turn) => got.set(turn, 'cached'));
    equal([...cache.keys()], [2, 1]);
  }),
  sharedQuietly('an AbortController', async (send) => {
    const controller = new AbortController();
    await send(controller, (got) => got.abort());
    ok(controller.signal.aborted);
  }),
  sharedQuietly('a fetch Request', (send) =>
    send(new Request('http://localhost/orders', { method: 'POST', body: 'paid' }), async (request) =>
      equal([request.method, await request.clone().text()], ['POST', 'paid']),
    ),
  ),
  sharedQuietly('an Intl.NumberFormat', (send) =>
    send(new Intl.NumberFormat('en', { notation: 'compact' }), (format) => equal(format.format(1500), '1.5K')),
  ),
  isolated('a big.js Big', (send) => send(new Big('0.1'), (sum) => equal(sum.plus('0.2').toString(), '0.3'))),
  isolated('a BigNumber', (send) =>
    send(new BigNumber('1e30'), (sum) =>
      equal([sum.div(4).toExponential(), BigNumber.isBigNumber(sum)], ['2.5e+29', true]),
    ),
  ),
  isolated('a Day.js date', (send) =>
    send(dayjs('2030-01-31'), (day) =>
      equal([day.add(1, 'month').format('D MMM'), dayjs.isDayjs(day)], ['28 Feb', true]),
    ),
  ),
  partlyShared('a Luxon Interval', (send) =>
    send(Interval.fromISO('2030-01-01T00:00Z/P3D'), (span) => equal(span.splitBy({ days: 1 }).length, 3)),
  ),
  isolated('a js-joda date and duration', async (send) => {
    await send(LocalDate.parse('2030-01-31'), (date) => equal(`${date.plusMonths(1)}`, '2030-02-28'));
    await send(JodaDuration.ofHours(2), (span) => equal(span.toMinutes(), 120));
  }),
  shared('a js-joda enumeration member', (send) => send(DayOfWeek.MONDAY, (day) => ok(day.equals(DayOfWeek.MONDAY)))),
  isolated('a Long', (send) =>
    send(Long.fromString('9007199254740993'), (id) => equal(`${id.add(1)}`, '9007199254740994')),
  ),
  isolated('a BSON UUID, Decimal128 and Binary', async (send) => {
    for (const value of [new UUID(), Decimal128.fromString('1.50'), new Binary([1, 2])]) {
      await send(value, (got) => equal(JSON.stringify(got), JSON.stringify(value)));
    }
  }),
  isolated('a semver Range', (send) =>
    send(new semver.Range('>=1.2 <2 || *'), (range) => equal(range.test('3.0.0'), true)),
  ),
  partlyShared('an Immutable.js Record and OrderedSet', async (send) => {
    const User = Record({ name: '', age: 0 });
    await send(User({ name: 'a' }), (user) =>
      equal([user.set('age', 3).toJS(), user.name], [{ name: 'a', age: 3 }, 'a']),
    );
    await send(OrderedSet([3, 1, 2]), (set) => equal(set.delete(1).add(0).toArray(), [3, 2, 0]));
  }),
  shared('a Preact signal and a computed one', async (send) => {
    const count = signal(0);
    const double = computed(() => count.value * 2);
    await send(count, (got) => got.value++);
    await send(double, (got) => equal(got.value, 4));
  }),
  shared('a MobX store', async (send) => {
    class Cart {
      count = 0;
      constructor() {
        makeAutoObservable(this);
      }
      add() {
        this.count++;
      }
    }
    const cart = new Cart();
    const seen = [];
    const stop = autorun(() => seen.push(cart.count));
    await send(cart, (got) => got.add());
    stop();
    equal(seen, [0, 1, 2]);
  }),
  shared('a MobX map, set, box and computed value', async (send) => {
    const [map, set, box] = [observable.map({ a: 1 }), observable.set(), observable.box(0)];
    const total = mobxComputed(() => map.size + set.size + box.get());
    const seen = [];
    const stop = autorun(() => seen.push(total.get()));
    await send(map, (got) => got.set('b', 2));
    await send(set, (got) => got.add('c'));
    await send(box, (got) => got.set(10));
    await send(total, (got) => equal(got.get(), 13));
    stop();
    equal(seen, [1, 2, 3, 13]);
  }),
  isolated('MobX observable state', async (send, { isFrozen }) => {
    const state = observable({ tags: ['a'], user: { name: 'b' } });
    await send(state, ({ tags, user }) => {
      if (!isFrozen) tags.push('c');
      equal([tags[0], user.name], ['a', 'b']);
    });
    equal([...state.tags], ['a']);
  }),
  shared('an RxJS BehaviorSubject, Observable and Subscription', async (send) => {
    const subject = new BehaviorSubject(0);
    const subscription = subject.subscribe();
    await send(subject, (got) => got.next(got.value + 1));
    await send(of(7), (got) => new Promise((resolve) => got.subscribe(resolve)));
    await send(subscription, (got) => got.unsubscribe());
    equal([subject.value, subscription.closed], [2, true]);
  }),
  shared('a nanoevents emitter', async (send) => {
    const emitter = createNanoEvents();
    let calls = 0;
    await send(emitter, (got) => got.on('tick', () => calls++));
    emitter.emit('tick');
    equal(calls, 2);
  }),
  shared('an XState actor', async (send) => {
    const states = { a: { on: { go: 'b' } }, b: { on: { go: 'c' } }, c: {} };
    const actor = createActor(createMachine({ initial: 'a', states })).start();
    await send(actor, (got) => got.send({ type: 'go' }));
    equal(actor.getSnapshot().value, 'c');
  }),
  shared('a p-queue', async (send) => {
    const queue = new PQueue({ autoStart: false });
    await send(queue, (got) => void got.add(() => {}));
    equal(queue.size, 2);
  }),
  isolated('an Axios error and its headers', (send) => {
    const response = { status: 404, headers: new AxiosHeaders({ 'Retry-After': '5' }) };
    return send(new AxiosError('Not found', 'ERR_BAD_REQUEST', {}, undefined, response), (error) =>
      equal(
        [axios.isAxiosError(error), error.message, error.response.headers.get('retry-after')],
        [true, 'Not found', '5'],
      ),
    );
  }),
  sharedQuietly('FormData', async (send) => {
    const form = new FormData();
    await send(form, (got, turn) => got.append('turn', turn));
    equal(form.getAll('turn'), ['1', '2']);
  }),
  shared('a Yjs map and text', async (send) => {
    const doc = new Y.Doc();
    await send(doc.getMap('map'), (map, turn) => map.set(`turn${turn}`, turn));
    await send(doc.getText('text'), (text, turn) => text.insert(0, `${turn}`));
    equal(doc.toJSON(), { map: { turn1: 1, turn2: 2 }, text: '21' });
  }),
  shared('a mutex and a semaphore', async (send) => {
    for (const lock of [new Mutex(), new Semaphore(1)]) {
      const steps = [];
      await send(lock, (got, turn) => got.runExclusive(async () => (steps.push(turn), await null, steps.push(turn))));
      equal(steps, [1, 1, 2, 2]);
    }
  }),
  shared('a Jotai atom', async (send) => {
    const [store, count] = [createStore(), atom(0)];
    await send(count, (got) => store.set(got, (n) => n + 1));
    equal(store.get(count), 2);
  }),
  shared("Valtio's Map and Set", async (send) => {
    const [map, set] = [proxyMap(), proxySet()];
    await send(map, (got, turn) => got.set(turn, turn));
    await send(set, (got, turn) => got.add(turn));
    equal([...map.keys(), ...set], [1, 2, 1, 2]);
  }),
  isolated('a Blob', (send) => send(new Blob(['text']), async (blob) => equal(await blob.text(), 'text'))),
];
