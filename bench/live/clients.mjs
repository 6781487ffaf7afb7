/** All the clients of the live benchmark. Each keeps its tenant's rows. */
import { Rail } from 'rail-bus';
import { liveList } from 'rail-bus/live';
import { socketClient } from 'rail-bus/socket';
import { io } from 'socket.io-client';
import { median } from '../support/runner.mjs';
import { serve } from '../support/side.mjs';

/** Connects, and resolves with a function that opens a list and calls `onRows` with its rows at each change. */
const connect = {
  async rail(url) {
    const client = socketClient({ url });
    await new Rail().attach(client).waitFor('rail.socket.open', 60_000);
    return (tenant, onRows) =>
      new Promise((resolve) => {
        const stop = liveList(client, 'orders', { tenant }).subscribe(({ rows, status, error }) => {
          if (error) throw error;
          if (status !== 'live') return;
          onRows(rows);
          resolve(stop);
        });
      });
  },
  async 'hand-made'(url) {
    const socket = io(url, { transports: ['websocket'], forceNew: true });
    await new Promise((resolve) => socket.once('connect', resolve));
    return async (tenant, onRows) => {
      const rows = new Map((await socket.emitWithAck('open', tenant)).map((row) => [row.id, row]));
      socket.on('row', (row) => onRows(rows.set(row.id, row), row));
    };
  },
}[process.argv[2]];

const clients = [];
let stops = [];
let round;

const clock = () => performance.timeOrigin + performance.now();

function track() {
  const list = { done: 0, counted: 0, count: 0, stamp: 0 };
  return (rows, changed) => {
    if (!round || list.done === round.number) return;
    if (round.delays) {
      const fresh = changed ? [changed] : rows.filter((row) => row.round === round.number && row.stamp > list.stamp);
      for (const { stamp } of fresh) round.delays.push(clock() - stamp);
      list.stamp = Math.max(list.stamp, ...fresh.map(({ stamp }) => stamp));
    }
    if (list.counted !== round.number) [list.counted, list.count] = [round.number, 0];
    // The hand-made client is told which row changed, so it need not look at the others.
    const count = changed ? ++list.count : rows.reduce((sum, row) => sum + (row.round === round.number), 0);
    if (count < round.rows) return;
    list.done = round.number;
    if (!--round.lists) round.finish();
  };
}

serve({
  async connect(port, count) {
    while (clients.length < count) {
      const batch = Array.from({ length: Math.min(count - clients.length, 100) }, () => `ws://127.0.0.1:${port}`);
      clients.push(...(await Promise.all(batch.map(connect))));
    }
  },
  /** Opens `count` lists at once, over the clients and `tenants` tenants from `first` on, and times it. */
  async open(count, tenants, first = 0) {
    const start = performance.now();
    const opening = Array.from({ length: count }, (_, at) => {
      const tenant = first + (at % tenants);
      return clients[at % clients.length](tenant, track());
    });
    stops = stops.concat(await Promise.all(opening));
    return performance.now() - start;
  },
  close: () => stops.splice(0).forEach((stop) => stop()),
  /** A round ends when `lists` lists each have `rows` rows with its number. */
  expect(number, lists, rows, isTimed) {
    round = { number, lists, rows, delays: isTimed ? [] : undefined };
    round.ended = new Promise((resolve) => (round.finish = resolve));
  },
  received: () => round.ended.then(() => round.delays && median(round.delays)),
});
