/** All the clients of the live query benchmark. Each is a different user, and keeps the board of one project. */
import { Rail } from 'rail-bus';
import { liveList } from 'rail-bus/live';
import { socketClient } from 'rail-bus/socket';
import { io } from 'socket.io-client';
import { median } from '../../support/runner.mjs';
import { serve } from '../../support/side.mjs';

/** Connects, and calls `onRows` with each state of the board. */
const follow = {
  rail(url, user, project, onRows) {
    const client = socketClient({ url, auth: user });
    new Rail().attach(client);
    liveList(client, 'board', { project }).subscribe(({ rows, error }) => {
      if (error) throw error;
      if (rows.length) onRows(rows);
    });
  },
  'hand-made'(url, user, project, onRows) {
    const socket = io(url, { transports: ['websocket'], forceNew: true });
    // A careful client has one fetch in flight at most, and fetches once more if something changed meanwhile.
    let wanted = 0;
    async function refetch() {
      if (wanted++) return;
      while (wanted) {
        wanted = 1;
        onRows(await socket.emitWithAck('fetch', { user, project }));
        wanted--;
      }
    }
    socket.on('connect', refetch).on('changed', refetch);
  },
}[process.argv[2]];

let round;

/** Records the delay of each change of this round, once for each client. One writer makes them, so stamps only rise. */
function track() {
  let newest = 0;
  return (rows) => {
    const now = performance.timeOrigin + performance.now();
    const fresh = rows.filter((row) => row.stamp > newest && row.round === round?.number);
    for (const { stamp } of fresh) {
      newest = Math.max(newest, stamp);
      if (round.delays.push(now - stamp) === round.arrivals) round.finish();
    }
  };
}

serve({
  async connect(port, users, projects) {
    const open = (user) =>
      new Promise((resolve) => {
        const record = track();
        follow(`ws://127.0.0.1:${port}`, user, user % projects, (rows) => resolve(record(rows)));
      });
    await Promise.all(Array.from({ length: users }, (_, user) => open(user)));
  },
  /** A round ends when the clients have received `arrivals` changed rows between them. */
  expect(number, arrivals) {
    round = { number, arrivals, delays: [] };
    round.ended = new Promise((resolve) => (round.finish = resolve));
  },
  received: () => round.ended.then(() => median(round.delays)),
});
