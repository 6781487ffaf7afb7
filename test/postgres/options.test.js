import pg from 'pg';
import postgres from 'postgres';
import { expect, test } from 'vitest';
import { installSql, postgresRecords, uninstallSql } from '../../src/postgres/index.js';

const refused = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) });

test.for([
  [{ tables: [] }, "'tables'"],
  [{ tables: 'orders' }, "'tables'"],
  [{ tables: [null] }, "'tables'"],
  [{ tables: ['sales.'] }, "'tables'"],
  [{ tables: ['a.orders', 'b.orders'] }, "two named 'orders'"],
  [{ hide: 'card' }, "'hide'"],
  [{ hidden: ['card'] }, "no option 'hidden'"],
  [{ softDelete: true }, "'softDelete'"],
  [{ softDelete: 'gone', hide: ['gone'] }, 'not hidden'],
  [{ schema: 'é'.repeat(26) }, '50 bytes'],
  [{ consumer: '' }, "'consumer'"],
  [{ prefix: 'rail.db' }, "'prefix'"],
  [{ prefix: 'db.*' }, "'prefix'"],
  [{ prefix: 'db.' }, "'prefix'"],
  [{ install: 'no' }, "'install'"],
  [{ batch: 1.5 }, "'batch'"],
  [{ poll: 0 }, "'poll'"],
  [{ retention: '1 day' }, "'retention'"],
  [{ retries: -1 }, "'retries'"],
  [{ retryDelay: '1s' }, "'retryDelay'"],
  [{ lease: NaN }, "'lease'"],
  [{ timeout: Infinity }, "'timeout'"],
])('%j throws an error that names the option', ([options, text]) => {
  const make = () => postgresRecords(new pg.Pool(), { tables: ['orders'], ...options });
  expect(make).toThrow(refused('INVALID_OPTION', text));
});

test.for([{ hide: { order: ['card'] } }, { softDelete: { order: 'gone' } }])('%j names no table', (options) => {
  const make = () => postgresRecords(new pg.Pool(), { tables: ['orders'], ...options });
  expect(make).toThrow(refused('UNKNOWN_MODEL', "'order'"));
});

test('what is not a usable database is refused', () => {
  for (const database of [undefined, 'postgres://localhost', new pg.Client()]) {
    expect(() => postgresRecords(database, { tables: ['orders'] })).toThrow(refused('INVALID_OPTION', 'pg Pool'));
  }
  const shared = postgres({ max: 1 });
  expect(() => postgresRecords(shared, { tables: ['a'] })).toThrow(refused('INVALID_OPTION', "'max: 1'"));
});

test('a misspelt option neither publishes a hidden column nor uninstalls everything', () => {
  expect(() => installSql({ tables: ['orders'], hidden: ['card'] })).toThrow(refused('INVALID_OPTION', "'hidden'"));
  expect(() => uninstallSql({ table: ['orders'] })).toThrow(refused('INVALID_OPTION', "'table'"));
  expect(() => uninstallSql({ tables: null })).toThrow(refused('INVALID_OPTION', "'tables'"));
});
