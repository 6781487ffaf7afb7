import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { liveList, type LiveRows, type LiveState } from 'rail-bus/live';
import { liveLists, type LiveListDefinition, type LiveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { useEvent, useLiveList, useSocketState } from 'rail-bus/react';
import { socketClient } from 'rail-bus/socket';
import { socketServer, type SocketServer } from 'rail-bus/socket/server';

declare module 'rail-bus/live' {
  interface LiveRows {
    orders: { id: number; item: string };
  }
}

const from = postgresRecords(new PGlite(), { tables: ['orders'] });
const server = socketServer({ port: 0, authenticate: (token: string) => !!token && { tenant: 7 } });

new Rail().attach(
  liveLists(server, { orders: { from, where: ({ user }, { status }) => ({ tenant: user.tenant, status }) } }),
);
liveLists(server, { orders: { from, where: async ({ user }) => user.tenant > 0 && { tenant: [user.tenant, null] } } });
// @ts-expect-error: the user is what authenticate returns
liveLists(server, { orders: { from, where: ({ user }) => ({ tenant: user.shop }) } });
// @ts-expect-error: undefined is never "any"
liveLists(server, { orders: { from, where: () => ({ tenant: undefined }) } });
// @ts-expect-error: where is required
liveLists(server, { orders: { from } });

const client = socketClient({ url: 'ws://127.0.0.1' });
const orders = liveList(client, 'orders', { status: 'new' }, { sort: (a, b) => a.id - b.id });

orders.subscribe(({ rows, status, error }) => (status === 'failed' ? error.code : rows[0].item.length));
// @ts-expect-error: orders have no such field
void orders.get().rows[0].total;
// @ts-expect-error: rows are frozen
orders.get().rows[0].item = 'tea';
// @ts-expect-error: params are flat
liveList(client, 'orders', { status: ['new'] });
// @ts-expect-error: sort gets the list's rows
liveList(client, 'orders', {}, { sort: (a, b) => a.total - b.total });

export const given: string = liveList<{ title: string }>(client, 'todos').get().rows[0].title;
export const untyped: unknown = liveList(client, 'notes').get().rows[0].anything;

export const state: LiveState<{ id: number; item: string }> = useLiveList(null, 'orders');
// @ts-expect-error: the hook has the same rows
void useLiveList(client, 'orders').rows[0].total;
// @ts-expect-error: and so has its sort
useLiveList(client, 'orders', {}, { sort: (a, b) => a.total - b.total });
export const connection: 'connecting' | 'open' | 'closed' = useSocketState(client);

const rail = new Rail<{ 'bell.rang': { times: number } }>();
useEvent(rail, 'bell.*', ({ times }) => times.toFixed());
// @ts-expect-error: the event has no such field
useEvent(rail, 'bell.rang', ({ volume }) => volume);
// @ts-expect-error: there is no such event
useEvent(rail, 'bell.fell', () => {});

// Inference must not get in the way of explicit types and generic wrappers.
export const explicit: LiveLists = liveLists<{ tenant: number }>(server, {
  orders: { from, where: ({ user }, { status }) => ({ tenant: user.tenant, status }) },
});
const definitions: Record<string, LiveListDefinition<{ tenant: number }>> = {};
liveLists(server, definitions);
export const viaParameters: Parameters<typeof liveLists>[1] = { orders: { from, where: (_peer, { id }) => ({ id }) } };
export function serveAll<User>(to: SocketServer<User>, all: Record<string, LiveListDefinition<User>>): LiveLists {
  return liveLists(to, all);
}
export function firstRow<Name extends keyof LiveRows>(name: Name): Readonly<LiveRows[Name]> {
  return liveList(client, name).get().rows[0];
}
// @ts-expect-error: the key is misspelt
liveLists(server, { orders: { from, where: () => ({}), feilds: ['id'] } });
