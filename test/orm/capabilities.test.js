/** Checks the table in docs/records.md against what each adapter declares. */
import { readFileSync } from 'node:fs';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { expect, test } from 'vitest';
import { nekoRecords } from '../../src/orm/neko/index.js';
import { ninotsRecords } from '../../src/orm/ninots/index.js';
import { sequelizeRecords } from '../../src/orm/sequelize/index.js';
import { stonyxRecords } from '../../src/orm/stonyx/index.js';
import { typeormRecords } from '../../src/orm/typeorm/index.js';
import { postgresRecords } from '../../src/postgres/index.js';
import { neko, ninots, stonyx } from './support/doubles.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

const [header, , ...rows] = /^\| Adapter \| `afterCommit`[^]*?(?=\n\n)/m
  .exec(read('docs/records.md'))[0]
  .split('\n')
  .map((line) => line.replaceAll('`', '').slice(2, -2).split(' | '));

const { beforeHook, afterHook, store } = stonyx();
const models = ['order'];

/** How to make each row's module, and the option that adds to what it can do. None is attached, so none connects. */
const adapters = {
  postgresRecords: [() => postgresRecords(new pg.Pool(), { tables: ['orders'] })],
  sequelizeRecords: [() => sequelizeRecords(new Sequelize({ dialect: 'postgres' }))],
  typeormRecords: [() => typeormRecords(new DataSource({ type: 'postgres' }))],
  'stonyxRecords with hooks': [(more) => stonyxRecords({ beforeHook, afterHook, ...more }, { models }), { store }],
  'stonyxRecords with ormEvents': [() => stonyxRecords({ subscribe() {} }, { models })],
  ninotsRecords: [(more) => ninotsRecords([ninots().Order], more), { connection: ninots().connection }],
  nekoRecords: [(more) => nekoRecords([neko().Order], more), { connection: neko().connection }],
};

test.for(Object.entries(adapters))(
  "%s declares the capabilities that the docs' table lists",
  ([name, [make, more = {}]]) => {
    const [plain, full] = [make().capabilities, make(more).capabilities];
    const cellOf = (key) => (plain[key] ? 'yes' : full[key] ? `with ${Object.keys(more)}` : 'no');
    const row = rows.find(([first]) => first === name);
    expect(Object.fromEntries(header.map((key, at) => [key, row[at]]).slice(1, -2))).toEqual(
      Object.fromEntries(Object.keys(plain).map((key) => [key, cellOf(key)])),
    );
  },
);

test('the table has a row for every adapter that the package exports, and no other', () => {
  const entries = Object.keys(JSON.parse(read('package.json')).exports);
  const exported = entries.flatMap((entry) => /^\.\/(?:orm\/(\w+)|(postgres))$/.exec(entry)?.slice(1).join('') ?? []);
  expect(rows.map(([name]) => name)).toEqual(Object.keys(adapters));
  expect(new Set(rows.map(([name]) => name.split('Records')[0]))).toEqual(new Set(exported));
});
