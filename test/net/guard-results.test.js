import { describe, expect, test } from 'vitest';
import { caughtUp, startPair, until } from '../socket/support.js';

/** What pg, and mysql2 or Sequelize, give for a query that found nothing. */
const NO_ROWS = [[], { command: 'SELECT', rowCount: 0, rows: [], fields: [] }, [[], [{ name: 'id' }]]];
const FAILURES = [new Error('No such user'), new Response('', { status: 401 })];

const rejecting = () => Promise.reject(new Error('Never unhandled'));

describe('a predicate that selects peers', () => {
  test('is refused if it is async, and nobody is picked', async () => {
    const { far, near } = await startPair({ channels: { 'room.{id}': () => true } });
    await near.client.join('room.1');
    for (const pick of [async () => false, rejecting, (peer) => peer.close]) {
      const refusal = expect.objectContaining({ code: 'INVALID_OPTION' });
      expect(() => far.server.sendTo(pick, 'down.a', 'secret')).toThrow(refusal);
      expect(() => far.server.evict(pick, 'room.1')).toThrow(refusal);
    }
    await caughtUp(far, near);
    expect([near.down, near.evictions]).toEqual([[], []]);

    await near.rail.close();
    await until(() => far.server.peers).toEqual([]);
    expect(() => far.server.sendTo(async () => true, 'down.a')).toThrow('must be synchronous');
  });

  test('treats an empty query result as false and any other truthy result as true, as allow does', async () => {
    const verdicts = [...NO_ROWS, new Set(), new Map(), 1, 'admin', ['admin'], {}];
    const { far, near } = await startPair({ allow: (_, event, index) => event !== 'down.allow' || verdicts[index] });
    for (const [index, verdict] of verdicts.entries()) {
      far.server.sendTo(() => verdict, 'down.pick', index);
      far.rail.emit('down.allow', index);
    }
    await caughtUp(far, near);
    expect(near.down).toEqual([5, 5, 6, 6, 7, 7, 8, 8]);
  });
});

test('a guard admits only when it returns true, and any other truthy result is reported', async () => {
  const unclear = [...NO_ROWS, ...FAILURES, [{ count: 0 }], { allowed: false }, '0', -1];
  const verdicts = [...unclear, false, null, undefined, 0];
  const { far, near } = await startPair({ channels: { 'room.{id}': async (_, { id }) => verdicts[id] } });
  for (const id of verdicts.keys()) {
    await expect(near.client.join(`room.${id}`), `${id}`).rejects.toMatchObject({ code: 'FORBIDDEN' });
  }
  expect(far.errors.map(({ code }) => code)).toEqual(unclear.map(() => 'INVALID_OPTION'));
  expect(far.errors[0].message).toBe("The guard of 'room.0' must return true or false, but it gave an array");
});

describe('authenticate', () => {
  test.for([...NO_ROWS, ...FAILURES].map((result) => [result]))('refuses by an empty result (%#)', async ([result]) => {
    const { far, near } = await startPair({ authenticate: async () => result });
    expect([near.closes, far.joins]).toEqual([[{ code: 4401, reason: 'Authentication failed' }], []]);
  });

  test.for([[{}], [true], [['admin']], [new Map()], [{ id: 1, rows: [] }]])('admits %j', async ([user]) => {
    const { far } = await startPair({ authenticate: () => user });
    expect(far.server.peers[0].user).toBe(user);
  });
});

test.for(['identify', 'expires'])('an async %s admits nobody, and the error names the option', async (option) => {
  const { far, near } = await startPair({ [option]: rejecting }, { reconnect: false });
  expect([far.errors, near.opens]).toMatchObject([
    [{ message: `Option '${option}' must be synchronous, but it returned a promise` }],
    [],
  ]);
});

test('an async expose or allow that rejects is named in the error, also when it is asked about a lost event', async () => {
  const { far, near } = await startPair({
    expose: rejecting,
    allow: (_, event) => event !== 'down.lost' || rejecting(),
  });
  far.rail.handle('up.a', () => Promise.reject(new Error('secret')));
  await expect(near.rail.request('up.a')).rejects.toThrow('The server failed');
  expect(far.errors[0].message).toMatch("'expose' must be synchronous");
  far.rail.emit('down.lost', { text: 'x'.repeat(2 ** 20) });
  await until(() => near.gaps).toHaveLength(1);
});

describe("an auth service's result", () => {
  test.for([
    { data: { user: null }, error: { message: 'Invalid JWT', status: 403 } },
    { data: { user: null }, error: null },
    { data: null, error: 'invalid_token' },
  ])('of %j refuses the client, although it is truthy', async (result) => {
    const { near } = await startPair({ authenticate: () => result });
    expect(near.closes).toEqual([{ code: 4401, reason: 'Authentication failed' }]);
  });

  test.for([
    { id: 1, active: false, error: 'none' },
    { data: { user: { id: 1 } }, error: null },
    { user: null, guest: true },
    { name: 'suspended', active: false },
  ])('of %j admits it', async (result) =>
    expect((await startPair({ authenticate: () => result })).near.client.state).toBe('open'),
  );

  test('is refused with the field and the remedy, which only the server sees', async () => {
    const { far, near } = await startPair({ authenticate: () => ({ error: 'invalid_token' }) });
    expect(far.refusals[0].cause.message).toMatch(/its field 'error'.*give the result an 'id'/);
    expect(near.closes).toEqual([{ code: 4401, reason: 'Authentication failed' }]);
  });

  test("passes the service's own error on to the server's listeners", async () => {
    const error = { message: 'Invalid JWT', status: 403 };
    const { far } = await startPair({ authenticate: () => ({ data: { user: null }, error }) });
    expect(far.refusals[0].cause.cause).toEqual(error);
  });

  test('that carries an outage makes the client try again', async () => {
    const results = [{ data: { user: null }, error: { status: 503 } }];
    const { near } = await startPair({ authenticate: (id) => results.pop() ?? { id } });
    await until(() => near.client.state).toBe('open');
    expect(near.closes).toMatchObject([{ code: 1013 }]);
  });
});
