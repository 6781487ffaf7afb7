/** A slow connection with several lists, against a model of the client. */
import { expect, test } from 'vitest';
import { seeded } from '../../../../bench/support/random.mjs';
import { ConnectionSender } from '../../../../src/live/server/subscriptions/connection-sender.js';
import { UpdateSender } from '../../../../src/live/server/subscriptions/update-sender.js';
import { diffSorted } from '../../../../src/live/server/views/edit-pages.js';
import { ascending, encodeRow } from '../../../../src/live/server/views/sorted-rows.js';
import { UpdateHistory } from '../../../../src/live/server/views/update-history.js';

const BODY_BYTES = 1024;
const LANES = [1, 2, 3];

/** Applies messages as protocol.ts describes them, and calls `show` with each state that a user could see. */
function modelClient(show) {
  const lists = new Map(LANES.map((id) => [id, { rows: [], cursor: null, status: 'stale', edits: [] }]));
  let isInGroup = false;
  return {
    lists,
    disconnect() {
      isInGroup = false;
      for (const list of lists.values()) Object.assign(list, { status: 'stale', edits: [], starting: undefined });
    },
    receive([id, type, first, version]) {
      const list = lists.get(id);
      if (!list) isInGroup = type === 'begin';
      else if (type === 'start') Object.assign(list, { edits: [], starting: first });
      else if (type !== 'edit') list.status = type;
      else list.edits.push(...first);
      if (type === 'edit' && version !== null) {
        if (list.starting) list.rows = [];
        for (const [index, removes = 1, ...row] of list.edits) list.rows.splice(index, removes, ...row);
        Object.assign(list, { cursor: [list.starting ?? list.cursor[0], version], edits: [], starting: undefined });
      }
      if (!isInGroup) show(lists);
    },
  };
}

test.for([1, 2, 3])(
  'with seed %i, live lists always show one state, through disconnects, reloads and lost history',
  (seed) => {
    const random = seeded(seed);
    const below = (count) => Math.floor(random() * count);
    const table = new Map();
    const select = (lane) => [...table.values()].filter((each) => each.lane === lane).map(({ row }) => row);
    const diff = (before, after) => diffSorted(before, after, ascending, BODY_BYTES);
    const views = LANES.map((id) => ({ id, history: new UpdateHistory([], diff, () => {}), status: 'live' }));
    /** For each lane, the steps at which the table had each of its contents. */
    const steps = new Map(LANES.map((id) => [id, new Map([['[]', [-1]]])]));
    const counts = { begin: 0, start: 0, together: 0 };

    const client = modelClient((lists) => {
      const stepsOf = ([id, { rows }]) => steps.get(id).get(JSON.stringify(rows));
      expect([...lists].every(stepsOf)).toBe(true);
      const [first, ...others] = [...lists].filter(([, { status }]) => status === 'live').map(stepsOf);
      if (!others.length) return;
      counts.together++;
      expect(first.some((step) => others.every((other) => other.includes(step)))).toBe(true);
    });
    let room = 0;
    const port = {
      bodyBytes: BODY_BYTES,
      get isFull() {
        return room <= 0;
      },
      send(body, bytes) {
        expect([room-- > 0, bytes, bytes <= BODY_BYTES]).toEqual([true, Buffer.byteLength(body), true]);
        const message = JSON.parse(body);
        counts[message[1]]++;
        client.receive(message);
      },
    };
    let [connection, lists] = [undefined, []];
    function connect() {
      for (const list of lists) connection.remove(list);
      client.disconnect();
      connection = new ConnectionSender(port);
      lists = views.map((view) => ({
        sender: new UpdateSender(port, view.id, client.lists.get(view.id).cursor),
        history: view.history,
        get status() {
          return view.status;
        },
        syncedTicket: 0,
        needsConsistency: true,
      }));
      for (const list of lists) connection.add(list);
    }
    function publish(step, mayLag) {
      for (const [at, view] of views.entries()) {
        const rows = select(view.id).sort(ascending);
        const text = `[${rows.map((row) => row.text)}]`;
        steps.get(view.id).set(text, [...(steps.get(view.id).get(text) ?? []), step]);
        view.status = mayLag && !below(8) ? ['pending', 'stale'][below(2)] : 'live';
        if (view.status === 'live') view.history.show(rows);
        if (mayLag && !below(40)) view.history.shed();
        connection.wake(lists[at]);
      }
    }

    connect();
    for (let step = 0; step < 700; step++) {
      for (let count = below(step % 50 ? 4 : 60); count > 0; count--) {
        const id = below(40);
        table.set(id, { lane: below(4), row: encodeRow([id], { id, step, text: 'é'.repeat(below(3) * 100) }) });
      }
      if (!below(40)) connect();
      publish(step, true);
      room = step % 200 < 180 ? below(20) : 0;
      connection.flush();
    }
    publish(700, false);
    room = Infinity;
    connection.flush();

    for (const [id, { rows, status }] of client.lists) {
      const expected = select(id).sort(ascending);
      expect([status, rows]).toEqual(['live', expected.map(({ text }) => JSON.parse(text))]);
    }
    expect(Math.min(counts.begin, counts.start, counts.together)).toBeGreaterThan(20);
  },
);
