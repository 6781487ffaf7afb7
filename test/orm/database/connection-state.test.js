/** Transaction tracking with lost and late responses, which a real database cannot be made to produce on demand. */
import { expect, test } from 'vitest';
import { DIALECTS } from '../../../src/orm/database/dialects.js';
import { createTrackers } from '../../../src/orm/database/connection-state.js';
import { kindOf } from '../../../src/orm/database/statements.js';
import { recordBridge } from '../../../src/orm/index.js';
import { gate, ignore } from '../support/flow.js';
import { listen } from '../support/listen.js';

/** `connect` gives a connection to PostgreSQL whose statements end as the test says. */
function start() {
  const { rail, heard } = listen();
  let records;
  const capabilities = { afterCommit: true, before: false, previous: false };
  rail.attach(recordBridge({ name: 'test', capabilities, install: (given) => (records = given) }));
  const orders = records.model({ name: 'Order' });
  const trackerOf = createTrackers(records, { ...DIALECTS.postgres, probe: async () => ({ open: false }) });
  function connect() {
    const raw = { handle: {}, send: async () => [] };
    const tracker = trackerOf(raw.handle);
    return {
      send: (sql, answer = async () => {}) => tracker.follow(raw, sql, answer, () => undefined),
      write: (title, answer) =>
        tracker.write(raw, { wantsTransaction: false }, async ({ transaction }) => {
          await answer?.();
          orders.after('updated', { record: { id: 1, title } }, transaction);
        }),
    };
  }
  return { connect, heard };
}

test('a COMMIT whose answer is lost gives bulk, since it may have been carried out', async () => {
  const { connect, heard } = start();
  const connection = connect();
  await connection.send('BEGIN');
  await connection.write('A');
  await ignore(connection.send('COMMIT', () => Promise.reject(new Error('Connection terminated unexpectedly'))));
  expect(heard()).toEqual(['order.bulk update']);
});

test('two commits of one row are emitted in the order sent, although the first response is late', async () => {
  const { connect, heard } = start();
  const [first, second, late] = [connect(), connect(), gate()];
  await first.send('BEGIN').then(() => first.write('A'));
  const committed = first.send('COMMIT', () => late);
  await second.send('BEGIN').then(() => second.write('B'));
  setImmediate(late.open);
  await Promise.all([committed, second.send('COMMIT')]);
  expect(heard()).toEqual(['order.updated A', 'order.updated B']);
});

test('a write whose event comes after that of a later write to its row is followed by bulk', async () => {
  const { connect, heard } = start();
  const [sent, late] = [gate(), gate()];
  const slow = connect().write('A', () => (sent.open(), late));
  await sent;
  await connect().write('B').then(late.open);
  await slow;
  expect(heard()).toEqual(['order.updated B', 'order.updated A', 'order.bulk update']);
});

test('several statements in one text that control the transaction give bulk', async () => {
  const { connect, heard } = start();
  const connection = connect();
  await connection.send('BEGIN');
  await connection.write('A');
  await connection.send('SELECT 1; COMMIT');
  expect(heard()).toEqual(['order.bulk update']);
});

test.for([
  ['/* why */ -- and why\n commit;', 'commit'],
  ['ROLLBACK WORK TO SAVEPOINT a', 'savepoint'],
  ["PREPARE TRANSACTION 'a'", 'rollback'],
  ["UPDATE t SET a = '; COMMIT'", 'plain'],
  ['SELECT $tag$; ROLLBACK $tag$; SELECT 2', 'plain'],
  ['BEGIN NOT ATOMIC SELECT 1 END', 'call'],
  ['SELECT 1; /* then */ ROLLBACK', 'mixed'],
  ['ALTER TABLE t ADD b int', 'other'],
])('%j is a statement of the kind %s', ([sql, kind]) => expect(kindOf(sql)).toBe(kind));
