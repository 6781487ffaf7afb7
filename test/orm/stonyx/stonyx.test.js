import { EventEmitter } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { stonyxRecords } from '../../../src/orm/stonyx/index.js';
import { stonyx } from '../support/doubles.js';
import { failureOf, listen } from '../support/listen.js';
import { expectRebuilt } from '../support/rebuild.js';

describe('Stonyx hooks', () => {
  function start(withStore, options) {
    const orm = stonyx(options);
    const bus = listen();
    const { beforeHook, afterHook } = orm;
    bus.rail.attach(withStore ? stonyxRecords(orm) : stonyxRecords({ beforeHook, afterHook }, { models: ['order'] }));
    return { ...orm, ...bus };
  }

  test('a date that oldState turned into text is no change, and a field set for the first time is one', async () => {
    const { request, events } = start();
    const due = new Date(0);
    await request('create', 1, { attributes: { title: 'A', due, password: 'p' } });
    await request('update', 1, { attributes: { title: 'B', note: 'n' } });
    await request('delete', 1);
    expect(events).toMatchObject([
      { event: 'db.order.created', id: 1 },
      { event: 'db.order.updated', previous: { title: 'A', due }, changed: ['title', 'note'] },
      { event: 'db.order.deleted', id: 1, record: { title: 'B' } },
    ]);
    expect(events[0].record).toEqual({ id: 1, title: 'A', due });
  });

  test('a malformed request, a duplicate id and the delete of an unknown id emit nothing', async () => {
    const { request, heard } = start();
    await request('create', 1, { attributes: { title: 'A' } });
    expect([await request('create', 2), await request('create', 1, {}), await request('delete', 9)]).toEqual([
      400, 409, 204,
    ]);
    expect(heard()).toEqual(['order.created A']);
  });

  test('without a record in the context, the row comes from the response', async () => {
    const { request, events } = start();
    await request(
      'create',
      '7',
      { attributes: { title: 'A' }, relationships: { owner: { data: { id: 3 } } } },
      { withRecord: false },
    );
    expect(events[0].record).toEqual({ id: '7', title: 'A', firstOwner: 3 });
  });

  test.for([
    [false, null],
    [true, ['owner']],
  ])('a changed relation is known only with the store (%s)', async ([withStore, changed]) => {
    const { request, events } = start(withStore);
    await request('create', 1, { relationships: { owner: { data: { id: 1 } } } });
    await request('update', 1, { relationships: { owner: { data: { id: 2 } } } });
    expect(events[1].changed).toEqual(changed);
  });

  test.for([false, true])('a create that is given a taken id emits nothing (store: %s)', async (withStore) => {
    const { request, heard } = start(withStore);
    const create = (id, title) => request('create', id, { attributes: { title } });
    for (const id of [2, 1]) await create(id, `A${id}`);
    expect((await create(undefined, 'B')).data).toMatchObject({ id: 2, attributes: { title: 'A2' } });
    await Promise.all([create(5, 'C'), create(5, 'D')]);
    await create(undefined, 'E');
    expect(heard()).toEqual(['A2', 'A1', 'C', 'E'].map((title) => `order.created ${title}`));
  });

  test('with the store, a create with the id of a loaded record emits nothing either', async () => {
    const { request, load, heard } = start(true);
    for (const id of [2, 1]) load(id);
    for (const withRecord of [true, false]) await request('create', undefined, {}, { withRecord });
    expect(heard()).toEqual([]);
  });

  test.for([false, true])('two concurrent deletes of one row emit one deleted event (store: %s)', async (withStore) => {
    const { request, load, heard } = start(withStore);
    for (const title of ['A', 'B']) {
      load(1, { attributes: { title } });
      await Promise.all([request('delete', 1), request('delete', 1)]);
    }
    expect(heard()).toEqual(['order.deleted A', 'order.deleted B']);
  });

  test("concurrent updates each have the preceding update's row as previous", async () => {
    const { request, load, events } = start(true);
    load(1, { attributes: { n: 0 } });
    await Promise.all([1, 2].map((n) => request('update', 1, { attributes: { n } })));
    expect([events[0].previous.n, events[1].previous.n, events[1].record.n]).toEqual([0, events[0].record.n, 2]);
  });

  test('an update that a delete overtakes neither fails nor brings the row back', async () => {
    const persist = (operation) => operation === 'update' && request('delete', 1);
    const { request, load, heard } = start(true, { persist });
    load(1);
    await request('update', 1, { attributes: { title: 'B' } });
    expect(heard()).toEqual(['order.deleted B']);
  });

  test('a delete that is overtaken by a create of the same id gives bulk', async () => {
    const persist = (operation) => operation === 'delete' && request('create', undefined, {});
    const { request, load, heard } = start(true, { persist });
    load(1);
    await request('delete', 1);
    expect(heard().at(-1)).toBe('order.bulk delete');
  });

  test.for([
    { withStore: true, seed: 1 },
    { withStore: false, seed: 2 },
  ])('a table rebuilt from the events equals the real one (store: $withStore)', async ({ withStore, seed }) => {
    const { rail, request, rows, store, createRecord, updateRecord } = start(withStore);
    const anyId = (random) => 1 + random.int(6);
    const attributes = (random) => ({ title: `T${random.int(99)}`, due: new Date(random.int(9)) });
    const owner = (random) => ({ owner: { data: { id: anyId(random) } } });
    const routes = {
      create: (random) =>
        request('create', anyId(random), { attributes: attributes(random), relationships: owner(random) }),
      'create without an id': (random) =>
        request('create', undefined, { attributes: attributes(random), relationships: owner(random) }),
      update: (random) => request('update', anyId(random), { attributes: attributes(random) }),
      relate: (random) => request('update', anyId(random), { relationships: owner(random) }),
      delete: (random) => request('delete', anyId(random)),
    };
    const direct = {
      createRecord: (random) => createRecord('order', { id: anyId(random), ...attributes(random) }),
      updateRecord: (random) => updateRecord(store.get('order', anyId(random)), attributes(random)),
      remove: (random) => store.remove('order', anyId(random)),
    };
    const counts = await expectRebuilt(rail, {
      tables: { order: { load: rows } },
      routes: { ...routes, ...(withStore && direct) },
      seed,
      rounds: 300,
      reloadAtRest: true,
    });
    expect(Math.min(counts.created, counts.updated, counts.deleted)).toBeGreaterThan(50);
  });

  test('a store without find, as before beta.17, still gives previous', async () => {
    const { request, load, events } = start(true, { hasFind: false });
    load(1, { relationships: { owner: { data: { id: 1 } } } });
    await request('update', 1, { relationships: { owner: { data: { id: 2 } } } });
    await request('delete', 1);
    expect(events).toMatchObject([{ changed: ['owner'] }, { event: 'db.order.deleted', record: { owner: 2 } }]);
  });

  test('createRecord, updateRecord and store.remove are emitted, and loading is not', () => {
    const { store, load, createRecord, updateRecord, events, heard } = start(true);
    load(1, { attributes: { title: 'loaded' } });
    const record = createRecord('order', { title: 'A' });
    createRecord('order', { id: 2, title: 'taken' });
    updateRecord(record, { title: 'B' });
    for (const id of [2, 2, undefined]) store.remove('order', id);
    expect(events[1]).toMatchObject({ id: 2, previous: { title: 'A' }, changed: ['title'] });
    expect(heard()).toEqual(['created A', 'updated B', 'deleted B', 'deleted loaded'].map((end) => `order.${end}`));
  });

  test('the first record of an empty store gives bulk, since it may only have been loaded', () => {
    const { createRecord, heard } = start(true, { isEmpty: true });
    for (const title of ['A', 'B']) createRecord('order', { title });
    expect(heard()).toEqual(['order.bulk create', 'order.created B']);
  });

  test('a request that fails after it has changed the store gives bulk', async () => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const { request, heard } = start(true, { persist: () => Promise.reject(new Error('MySQL is down')) });
    await expect(request('create', 1, {})).rejects.toThrow('MySQL is down');
    vi.runAllTimers();
    expect(heard()).toEqual(['order.bulk create']);
  });

  test('detaching restores the store and the record class', () => {
    const orm = stonyx();
    const record = orm.load(1);
    const methods = () => [record.serialize, orm.store.remove, orm.store.data.get('order').set];
    const before = methods();
    listen().rail.attach(stonyxRecords(orm)).detach('stonyx-records');
    expect(methods()).toEqual(before);
  });

  test("a listener's patch is written, its error cancels the write, and its other results are ignored", async () => {
    const { rail, request, rows } = start();
    rail.on('rail.db.order.*', () => ({ patch: { slug: 'a' } }));
    rail.on('rail.db.order.deleting', () => JSON.parse('{'));
    await request('create', 1, {});
    await expect(request('delete', 1)).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    expect(rows()).toEqual([{ id: 1, slug: 'a' }]);
  });

  test('detaching removes the hooks, and wrong models are refused', () => {
    const { rail, hooks, beforeHook, afterHook, store } = start();
    rail.detach('stonyx-records');
    expect(hooks.size).toBe(0);
    expect(failureOf(() => stonyxRecords({ beforeHook, afterHook })).message).toContain("'models'");
    expect(() => stonyxRecords({ beforeHook, afterHook }, { model: [] })).toThrow(/'model'.*models.*hide/);
    const misspelt = stonyxRecords({ beforeHook, afterHook, store }, { models: ['odrer'] });
    expect(failureOf(() => rail.attach(misspelt)).message).toContain("'odrer'");
  });
});

test('ormEvents: loading is silent, a delete is paired with its record, and there is no veto', () => {
  const emitter = new EventEmitter();
  const subscribe = (event, listener) => (emitter.on(event, listener), () => emitter.off(event, listener));
  const { rail, events } = listen();
  const module = stonyxRecords({ subscribe }, { models: ['order'] });
  rail.attach(module);
  const emit = (event, payload) => emitter.emit(event, { model: 'order', options: {}, ...payload });
  emit('create:after', { data: { id: 1 }, options: { isDbRecord: true } });
  emit('create:after', { model: 'other', data: { id: 1 } });
  emit('create:after', { data: { id: 2 } });
  emit('update:after', { data: { id: 2, n: 1 }, oldData: { id: 2 }, rawData: { n: 1 } });
  for (const id of [1, 2]) emit('delete:before', { data: { id } });
  for (let count = 0; count < 2; count++) emit('delete:after', { data: null });
  expect(events.map(({ event, id, changed }) => [event, id, changed])).toEqual([
    ['db.order.created', 2, null],
    ['db.order.updated', 2, ['n']],
    ['db.order.deleted', 2, null],
    ['db.order.deleted', 1, null],
  ]);
  rail.detach(module.name);
  expect([module.capabilities.before, emitter.eventNames()]).toEqual([false, []]);
});
