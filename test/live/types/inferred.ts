/** Compiled by inferred.system.test.js, alone, because `LiveTypes` changes the types of a whole program. */
import { PGlite } from '@electric-sql/pglite';
import { eq } from 'drizzle-orm';
import { integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';
import { Rail } from 'rail-bus';
import { liveList, type LiveRow } from 'rail-bus/live';
import { liveLists, type LiveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { useLiveList } from 'rail-bus/react';
import { socketClient } from 'rail-bus/socket';
import { socketServer } from 'rail-bus/socket/server';
import * as v from 'valibot';
import { z } from 'zod';

type IsSame<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function expectSame<A, B>(...mismatch: IsSame<A, B> extends true ? [] : [never]): void;

const issues = pgTable('issues', { id: integer().primaryKey(), title: text().notNull(), due: timestamp() });
const from = postgresRecords(new PGlite(), { tables: ['issues'] });
const server = socketServer({ port: 0, authenticate: (token: string) => !!token && { id: 7 } });
declare const price: { toJSON(): string };

export const lists = liveLists(server, {
  board: {
    from,
    params: z.object({ title: z.string(), count: z.number().default(20) }),
    query({ user }, params, connection) {
      expectSame<typeof params, { title: string; count: number }>();
      user.id.toFixed();
      return drizzle(connection).select().from(issues).where(eq(issues.title, params.title)).limit(params.count);
    },
    watch: (_peer, { title }) => ({ issues: { title }, users: false }),
  },
  totals: {
    from,
    params: v.object({ year: v.optional(v.number()) }),
    query: async ({ user }, { year }) => user.id > 0 && { rows: [{ year, price, tags: ['new'] }] },
  },
  untyped: { from, query: (_peer, _params, connection) => connection.query('SELECT 1') },
  titles: { from, params: z.object({ id: z.number() }), where: (_peer, { id }) => ({ id }), fields: ['title', 'due'] },
  whole: { from, where: (_peer, { id }) => ({ id }) },
  named: { from, params: z.object({ id: z.number() }), where: () => ({}) },
});
export const more = liveLists(server, { numbers: { from, query: () => [{ n: 1 }] } }, { name: 'more' });

new Rail().attach(lists satisfies LiveLists);

declare module 'rail-bus/live' {
  interface LiveTypes {
    lists: typeof lists & typeof more;
  }
  interface LiveRows {
    named: { id: number };
    elsewhere: { at: Date };
  }
}

expectSame<LiveRow<'board'>, { id: number; title: string; due: Date | null }>();
expectSame<LiveRow<'totals'>, { year: number | undefined; price: string; tags: string[] }>();
expectSame<LiveRow<'untyped'>, Record<string, any>>();
expectSame<LiveRow<'titles'>, Record<'title' | 'due', any>>();
expectSame<LiveRow<'whole'>, Record<string, any>>();
expectSame<LiveRow<'named'>, { id: number }>();
expectSame<LiveRow<'numbers'>, { n: number }>();

const client = socketClient({ url: 'ws://127.0.0.1' });
export const board = liveList(client, 'board', { title: 'a' }, { sort: (a, b) => a.id - b.id }).get();
expectSame<typeof board.rows, readonly Readonly<LiveRow<'board'>>[]>();
liveList(client, 'totals');
liveList(client, 'whole', { anything: 1, missing: undefined });
liveList(client, 'elsewhere').get().rows[0].at.getTime();
// @ts-expect-error: there is no such list
liveList(client, 'bord', { title: 'a' });
// @ts-expect-error: the params are required
liveList(client, 'board');
// @ts-expect-error: the param has another type
liveList(client, 'board', { title: 1 });
// @ts-expect-error: there is no such param
liveList(client, 'board', { title: 'a', cuont: 1 });
// @ts-expect-error: the params are checked even though LiveRows declares the rows
liveList(client, 'named', { id: 'a' });
// @ts-expect-error: only the hook has keepRows
liveList(client, 'totals', {}, { keepRows: true });

export const { rows, synced } = useLiveList(client, 'board', { title: 'a', count: 5 }, { keepRows: true });
expectSame<typeof rows, typeof board.rows>();
expectSame<typeof synced, () => Promise<void>>();
// @ts-expect-error: the hook checks names
useLiveList(client, 'bord');
// @ts-expect-error: the hook checks params
useLiveList(client, 'titles', { id: '1' });

// @ts-expect-error: the schema has no such param
liveLists(server, { a: { from, params: z.object({ id: z.number() }), query: (_peer, { title }) => [{ title }] } });
// @ts-expect-error: a list has either where or query
liveLists(server, { a: { from, where: () => ({}), query: () => [] } });
// @ts-expect-error: a query returns rows
liveLists(server, { a: { from, query: () => 'rows' } });
// @ts-expect-error: the key is misspelt
liveLists(server, { a: { from, query: () => [], refesh: 1000 } });
// @ts-expect-error: params is a schema
liveLists(server, { a: { from, params: { id: 1 }, query: () => [] } });
