/** All the clients of the live benchmark. Each keeps its tenant's rows. */
import { Rail } from 'rail-bus';
import { liveList } from 'rail-bus/live';
import { socketClient } from 'rail-bus/socket';
import { io } from 'socket.io-client';
import { median } from '../support/runner.mjs';
import { serve } from '../support/side.mjs';

/** Connects, and resolves with a function that opens a list and calls `onRow` with each row that changes. */
const connect = {
  async rail(url) {
    const client = socketClient({ url });
    await new Rail().attach(client).waitFor('rail.socket.open', 60_000);
    return (tenant, onRow) =>
      new Promise((resolve) => {
        let seen;
        const stop = liveList(client, 'orders', { tenant }).subscribe(({ rows, status, error }) => {
          if (error) throw error;
          if (status !== 'live') return;
          // Rows keep their places here, and one that has not changed is the same object.
          if (seen) for (let at = 0; at < rows.length; at++) if (rows[at] !== seen[at]) onRow(rows[at]);
          if (!seen) resolve(stop);
          seen = rows;
        });
      });
  },
  async 'hand-made'(url) {
    const socket = io(url, { transports: ['websocket'], forceNew: true });
    await new Promise((resolve) => socket.once('connect', resolve));
    return async (tenant, onRow) => {
      const rows = new Map((await socket.emitWithAck('open', tenant)).map((row) => [row.id, row]));
      socket.on('row', (row) => {
        rows.set(row.id, row);
        onRow(row);
      });
    };
  },
}[process.argv[2] === 'rail' ? 'rail' : 'hand-made'];

const clients = [];
let stops = [];
let round;

const clock = () => performance.timeOrigin + performance.now();

function track() {
  let [number, count] = [0, 0];
  return (row) => {
    if (row.round !== round.number) return;
    round.delays?.push(clock() - row.stamp);
    if (number !== round.number) [number, count] = [round.number, 0];
    if (++count === round.rows && !--round.lists) round.finish();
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
