import { describe, expect, test } from 'vitest';
import { changedFields } from '../../../src/records/diff.js';
import { recordBridge } from '../../../src/orm/index.js';
import { failureOf, listen } from '../support/listen.js';

const capabilities = { afterCommit: true, before: true, previous: true };

function start(options, description = {}) {
  const bus = listen();
  const install = (records) =>
    Object.assign(bus, { records, model: records.model({ name: 'LineItem', ...description }) });
  bus.rail.attach(recordBridge({ name: 'mine', capabilities, install }, options));
  bus.create = (id, transaction) => bus.model.after('created', { record: { id } }, transaction);
  return bus;
}

describe('recordBridge', () => {
  test('an event names the model in lower camel case, and the module as its origin', () => {
    const { rail, model } = start();
    const seen = [];
    rail.on('db.lineItem.updated', (data, { origin }) => void seen.push(origin, data));
    model.after('updated', { record: { id: 1, n: 2, unknown: undefined }, previous: { id: 1, n: 1 } });
    expect(seen).toStrictEqual([
      'mine',
      { model: 'lineItem', id: 1, record: { id: 1, n: 2 }, previous: { id: 1, n: 1 }, changed: ['n'] },
    ]);
  });

  test('passwords in any letter case, fields that the ORM marks hidden and a hidden key are left out of events', () => {
    const { model, events } = start({ hide: ['ID'] }, { hidden: ['pin'] });
    model.after('created', { record: { id: 1, PASSWORD: 1, passwordHash: 1, Password_Hash: 1, pin: 1, n: 1 } });
    expect([events[0].id, events[0].record]).toEqual([null, { n: 1 }]);
  });

  test('a savepoint name that repeats means the latest, until that is released', () => {
    const { records, create, heard } = start();
    const transaction = records.transaction();
    create(1, transaction);
    transaction.savepoint('a');
    create(2, transaction);
    transaction.savepoint('a');
    create(3, transaction);
    transaction.release('a');
    transaction.rollbackTo('a');
    create(4, transaction);
    transaction.commit();
    transaction.commit();
    expect(heard()).toEqual(['lineItem.created 1', 'lineItem.created 4']);
  });

  test('a write that is reported after its transaction has ended is emitted only if that committed', () => {
    const { records, create, heard } = start();
    const [kept, dropped] = [records.transaction(), records.transaction()];
    kept.commit();
    dropped.rollback();
    dropped.commit();
    create(1, kept);
    create(2, dropped);
    expect(heard()).toEqual(['lineItem.created 1']);
  });

  test('the bulk event that replaces events over the limit is dropped when its savepoint is rolled back', () => {
    const { records, create, heard } = start({ limit: 1 });
    const transaction = records.transaction();
    create(1, transaction);
    transaction.savepoint('a');
    create(2, transaction);
    transaction.rollbackTo('a');
    transaction.commit();
    expect(heard()).toEqual(['lineItem.created 1']);
  });

  test('middleware that throws is reported, and does not reach the writer', () => {
    const { rail, create, errors } = start();
    rail.use(() => JSON.parse('{'));
    create(1);
    expect(errors).toMatchObject([{ module: 'mine', event: 'db.lineItem.created' }]);
  });

  test('patches merge in listener order, other results are ignored, and a malformed patch is refused', async () => {
    const { rail, model } = start();
    for (const result of [{ patch: { a: 1, b: 1 } }, 7, null, { patch: { b: 2 } }]) rail.on('rail.db.**', () => result);
    expect(await model.before('creating', { record: {} })).toEqual({ a: 1, b: 2 });
    rail.on('rail.db.**', () => ({ patch: 'b' }));
    await expect(model.before('creating', { record: {} })).rejects.toMatchObject({ code: 'INVALID_PATCH' });
  });

  test('a veto carries what was thrown, whichever listener threw it', async () => {
    const { rail, model } = start();
    const cause = new Error('no');
    rail.on('rail.db.**', async () => {});
    rail.on('rail.db.**', () => {
      throw cause;
    });
    expect((await model.before('deleting', { record: {} }).catch((error) => error)).cause).toBe(cause);
  });

  test.for([
    [{ status: 400 }, 400],
    [{ statusCode: 403 }, 403],
    [{ status: 'late' }, undefined],
  ])('a veto with %j carries the HTTP status %s', async ([fields, status]) => {
    const { rail, model } = start();
    rail.on('rail.db.**', () => Promise.reject(Object.assign(new Error('no'), fields)));
    const veto = await model.before('deleting', { record: {} }).catch((error) => error);
    expect([veto.code, veto.status, veto.statusCode]).toEqual(['WRITE_VETOED', status, status]);
  });

  test('a before-event is wanted only while a listener or an observer would notice it', () => {
    const { rail, model } = start();
    const wanted = () => ['updating', 'deleting'].map(model.wantsBefore);
    rail.on('*', () => {});
    expect(wanted()).toEqual([false, false]);
    rail.on('rail.db.*.updating', () => {});
    expect(wanted()).toEqual([true, false]);
    rail.observe(() => {});
    expect(wanted()).toEqual([true, true]);
  });

  test('an adapter that does not declare every capability is refused', () => {
    const adapter = { name: 'mine', capabilities: { afterCommit: true }, install() {} };
    expect(() => recordBridge(adapter)).toThrow('true or false for afterCommit, before, previous');
  });

  test.for([
    { hidden: [] },
    { hide: 'pin' },
    { hide: { a: 'pin' } },
    { prefix: 'rail' },
    { prefix: 'rail:db' },
    { prefix: '*' },
    { limit: -1 },
    { name: '' },
  ])('the option %j is refused by name', (options) => {
    const { code, message } = failureOf(() => start(options));
    expect([code, message]).toEqual(['INVALID_OPTION', expect.stringContaining(`'${Object.keys(options)}'`)]);
  });
});

test('changedFields compares by value', () => {
  const row = (n) => ({
    date: new Date(n),
    bytes: Buffer.from([n]),
    json: { a: [n] },
    map: new Map([[1, n]]),
    nan: NaN,
  });
  expect(changedFields(row(1), row(1))).toEqual([]);
  expect(changedFields(row(1), row(2))).toEqual(['date', 'bytes', 'json', 'map']);
  expect(changedFields({ a: [], b: null }, { a: {}, b: {}, unknown: 1 })).toEqual(['a', 'b']);
});
