/** `watch` on both kinds of list, and what a removed member can still receive. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, gate, until } from '../../support.js';
import { BOARD, DRIVERS, rowsOf, run, TRACKER, useDrivers } from './support.js';

const database = useDrivers();

const ofProject = (_, { project }, connection) =>
  run(
    connection,
    'SELECT i.id, u.name FROM issues i LEFT JOIN users u ON u.id = assignee WHERE project = $1 ORDER BY 1',
    [project],
  );

const watchMembership = ({ user }) => ({ members: { user_id: user.tenant } });

/** A `where` list of the issues in the user's projects, which refuses a user who has none. */
const memberList = ({ client }, watch = watchMembership) => ({
  model: 'issues',
  watch,
  async where({ user }) {
    const rows = rowsOf(await run(client, 'SELECT project FROM members WHERE user_id = $1', [user.tenant]));
    return rows.length && { project: rows.map(({ project }) => project) };
  },
});

describe('watch on a query', () => {
  test('reruns only the lists whose filter the old or the new row passes', async () => {
    const db = await database();
    const runs = [];
    const query = (peer, params, connection) => runs.push(params.project) && ofProject(peer, params, connection);
    const far = await db.serve({ orders: { query, watch: (_, { project }) => ({ issues: { project } }) } });
    const tab = await connect(far);
    const lists = [1, 2, 3].map((project) => tab.open('orders', { project }));
    async function runsAfter(change) {
      runs.length = 0;
      await db.exec(change);
      await Promise.all(lists.map(({ synced }) => synced()));
      return [...new Set(runs)].sort();
    }
    await runsAfter('SELECT');
    expect(await runsAfter(`UPDATE issues SET title = 'mint' WHERE id = 1`)).toEqual([1]);
    expect(await runsAfter('UPDATE issues SET project = 3 WHERE id = 1')).toEqual([1, 3]);
    expect(await runsAfter(`UPDATE users SET name = 'Bo'`)).toEqual([1, 2, 3]);
    expect(await runsAfter('ALTER TABLE issues ALTER project TYPE bigint')).toEqual([1, 2, 3]);
    expect(await runsAfter('DELETE FROM issues WHERE id = 3')).toEqual([2]);
    expect(await runsAfter('TRUNCATE issues')).toEqual([1, 2, 3]);
    expect(far.errors).toEqual([]);
  });

  test('ignores a table for which it returns false', async () => {
    const db = await database();
    const far = await db.serve({ orders: { query: ofProject, watch: async () => ({ users: false }) } });
    const list = (await connect(far)).open('orders', { project: 1 });
    await list.synced();
    await db.exec(`INSERT INTO users VALUES ('c', 'Cy')`);
    await list.synced();
    expect(far.live.stats.loads).toBe(1);
  });
});

describe('a watch that reads the database', () => {
  const projectsOf = async ({ client }, { user }) =>
    rowsOf(await run(client, 'SELECT project FROM members WHERE user_id = $1 ORDER BY 1', [user.tenant])).map(
      ({ project }) => project,
    );
  const watchProjects = (db) => async (peer) => ({
    ...watchMembership(peer),
    issues: { project: await projectsOf(db, peer) },
  });
  const query = ({ user }, _, connection) => run(connection, BOARD, [user.tenant]);

  test.for(DRIVERS)('follows the projects that a user joins and leaves, on %s', async (driver) => {
    const db = await database(driver);
    const far = await db.serve({ orders: { query, watch: watchProjects(db) } });
    const list = (await connect(far)).open();
    await list.synced();
    await db.exec(`UPDATE members SET project = 2 WHERE user_id = 'a'`);
    expect(await list.ids()).toEqual([3]);
    await db.exec(`INSERT INTO issues VALUES (4, 2, 'tart')`);
    expect(await list.ids()).toEqual([3, 4]);
    const { loads } = far.live.stats;
    await db.exec('DELETE FROM issues WHERE project = 1');
    await list.synced();
    expect([far.live.stats.loads, far.errors]).toEqual([loads, []]);
  });

  test.for(['query', 'where'])('is called again if its rows change during the call, with %s', async (kind) => {
    const db = await database();
    const [decided, released] = [gate(), gate()];
    const watch = (peer) => watchProjects(db)(peer).finally(() => (decided.open(), released));
    const where = async ({ user }) => ({ id: (await db.pool.query(BOARD, [user.tenant])).rows.map(({ id }) => id) });
    const far = await db.serve({ orders: kind === 'query' ? { query, watch } : { model: 'issues', where, watch } });
    const list = (await connect(far)).open();
    await decided;
    await Promise.all([
      far.rail.waitFor('db.members.created', 40_000),
      db.exec(`DELETE FROM members; INSERT INTO members VALUES ('a', 2)`),
    ]);
    released.open();
    expect(await list.ids()).toEqual([3]);
    await db.exec(`INSERT INTO issues VALUES (4, 2, 'tart')`);
    expect(await list.ids()).toEqual([3, 4]);
  });

  test('fails its query list while it throws, and the list recovers at the next change', async () => {
    const db = await database();
    async function watch(peer) {
      if (!(await projectsOf(db, peer)).length) throw new Error('No projects');
      return watchMembership(peer);
    }
    const list = (await connect(await db.serve({ orders: { query, watch } }))).open();
    await list.synced();
    await db.exec('DELETE FROM members');
    await until(list.code).toBe('REMOTE_ERROR');
    await db.exec(`INSERT INTO members VALUES ('a', 2)`);
    await until(list.get).toMatchObject({ status: 'live', rows: [{ id: 3 }] });
  });
});

test('a watch that is too narrow is reported and its rows are sent, and a correct one is not', async () => {
  const db = await database();
  const far = await db.serve({
    wrongQuery: { query: ofProject, watch: () => ({ issues: { project: 2 } }) },
    rightQuery: { query: ofProject, watch: () => ({ issues: { project: 2 } }) },
    wrongWhere: memberList(db, () => ({ members: { user_id: 'b' } })),
  });
  const tab = await connect(far);
  const lists = [
    tab.open('wrongQuery', { project: 1 }),
    tab.open('rightQuery', { project: 2 }),
    tab.open('wrongWhere'),
  ];
  await Promise.all(lists.map(({ synced }) => synced()));
  const { loads } = far.live.stats;
  await db.exec(`DELETE FROM issues WHERE id = 1; DELETE FROM members WHERE user_id = 'a'`);
  await until(() => [lists[0].get().rows.length, lists[2].code(), far.errors.length]).toEqual([1, 'FORBIDDEN', 2]);
  await until(() => far.live.stats.loads).toBeGreaterThanOrEqual(loads + 3);
  await lists[1].synced();
  expect(far.errors.map(({ code, message }) => `${code} ${message.split(' ')[1]}`).sort()).toEqual([
    "WRONG_WATCH 'wrongQuery'",
    "WRONG_WATCH 'wrongWhere'",
  ]);
});

test('a read that left no lock is reported and its rows are sent, and a query of other tables is not', async () => {
  const db = await database(
    'pg',
    `${TRACKER}; CREATE FUNCTION issue_count() RETURNS int LANGUAGE plpgsql AS $$
      DECLARE total int;
      BEGIN SELECT count(*) INTO total FROM issues; RETURN total / (total - 3);
      EXCEPTION WHEN division_by_zero THEN RETURN 0; END $$`,
  );
  const ofFirstUser = (column) => (_peer, _params, connection) =>
    run(connection, `SELECT ${column} AS n FROM users WHERE id = 'a'`);
  const far = await db.serve({
    caught: { query: ofFirstUser('issue_count()') },
    otherClient: { query: (...args) => ofFirstUser(1)(...args).then(() => db.pool.query('SELECT id FROM issues')) },
    unrelated: { query: ofFirstUser(1) },
  });
  const tab = await connect(far);
  const lists = ['caught', 'otherClient', 'unrelated'].map((name) => tab.open(name));
  await Promise.all(lists.map(({ synced }) => synced()));
  await db.exec('INSERT INTO issues VALUES (4, 1)');
  await Promise.all(lists.map(({ synced }) => synced()));
  const { loads } = far.live.stats;

  const realNow = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => realNow() + 30_000);
  onTestFinished(() => clock.mockRestore());
  await until(() => [lists[0].get().rows, lists[1].get().rows.length, far.errors.length]).toEqual([[{ n: 4 }], 4, 2]);
  await until(() => far.live.stats.loads).toBeGreaterThanOrEqual(loads + 5);
  await lists[2].synced();
  expect(far.errors.map(({ message }) => message).sort()).toEqual([
    expect.stringMatching(/^List 'caught' .* EXCEPTION block/),
    expect.stringMatching(/^List 'otherClient' .* without 'connection'/),
  ]);
});

describe('watch on a list with where', () => {
  test("gives a new member the list, and follows a member's projects", async () => {
    const db = await database();
    const list = (await connect(await db.serve({ orders: memberList(db) }), 'c')).open();
    await until(list.code).toBe('FORBIDDEN');
    await db.exec(`INSERT INTO members VALUES ('c', 2)`);
    await until(list.get).toMatchObject({ status: 'live', rows: [{ id: 3 }] });
    await db.exec(`UPDATE members SET project = 1 WHERE user_id = 'c'`);
    expect(await list.ids()).toEqual([1, 2]);
  });

  test('calls where again if a watched row changes while where is running', async () => {
    const db = await database();
    const [decided, released] = [gate(), gate()];
    const { where, ...rest } = memberList(db);
    const far = await db.serve({
      orders: { ...rest, where: (peer) => where(peer).finally(() => (decided.open(), released)) },
    });
    const tab = await connect(far);
    const list = tab.open();
    await decided;
    await Promise.all([far.rail.waitFor('db.members.deleted', 40_000), db.exec('DELETE FROM members')]);
    released.open();
    await until(list.code).toBe('FORBIDDEN');
    expect(tab.wire).not.toContain('tea');
  });

  test('sends nothing from a load whose snapshot is ahead of the feed', async () => {
    const db = await database();
    const far = await db.serve(
      { orders: { ...memberList(db), where: leaveAfter } },
      {},
      { listen: false, poll: 600_000 },
    );
    async function leaveAfter(peer) {
      const filter = await memberList(db).where(peer);
      await db.exec(`DELETE FROM members; UPDATE issues SET title = 'secret'`);
      return filter;
    }
    const tab = await connect(far);
    await until(tab.open().code).toBe('FORBIDDEN');
    expect(tab.wire).not.toContain('secret');
  });
});

test("peer.refresh() in a listener of the feed keeps that transaction's rows from the peer", async () => {
  const db = await database();
  const far = await db.serve({ orders: { ...memberList(db), watch: undefined } });
  far.rail.on('db.members.deleted', async () => {
    await new Promise(setImmediate);
    far.server.peers[0].refresh();
  });
  const tab = await connect(far);
  const list = tab.open();
  await list.synced();
  await db.exec(`DELETE FROM members WHERE user_id = 'a'; UPDATE issues SET title = 'secret'`);
  await until(list.code).toBe('FORBIDDEN');
  expect(tab.wire).not.toContain('secret');
});

test.for(DRIVERS)(
  "on %s nothing that is written at or after a member's removal reaches that member",
  async (driver) => {
    const names = Array.from({ length: 8 }, (_, index) => `m${index}`);
    const db = await database(driver);
    await db.exec(`INSERT INTO members VALUES ${names.map((name) => `('${name}', 1)`)}`);
    const query = ({ user }, _, connection) => run(connection, BOARD, [user.tenant]);
    const far = await db.serve({
      query: { query },
      watchedQuery: { query, watch: (peer) => ({ ...watchMembership(peer), issues: { project: 1 } }) },
      where: memberList(db),
      window: { ...memberList(db), order: '-id', limit: 1 },
    });
    const members = await Promise.all(names.map((name) => connect(far, name)));
    const open = (tab) => ['query', 'watchedQuery', 'where', 'window'].map((name) => tab.open(name));
    const lists = members.map(open);
    await Promise.all(lists.flat().map(({ synced }) => synced()));

    // Each write carries its step, and member n is removed in step 10n + 5.
    for (let step = 0; step < 10 * names.length; step++) {
      const leaving = Math.floor(step / 10);
      const write = `UPDATE issues SET title = 'step-${step}' WHERE project = 1`;
      const removal = `DELETE FROM members WHERE user_id = '${names[leaving]}'`;
      // Some members reconnect, and so reload, just as they are removed.
      if (step % 30 === 4) members[leaving].proxy.cut();
      if (step % 10 === 2) await Promise.all(lists[leaving].map(({ synced }) => synced()));
      await db.exec(step % 10 !== 5 ? write : leaving % 2 ? `${write}; ${removal}` : `${removal}; ${write}`);
    }

    for (const [index, member] of members.entries()) {
      const ended = [{ rows: [] }, { rows: [] }].concat(Array(2).fill({ error: { code: 'FORBIDDEN' } }));
      await until(() => lists[index].map(({ get }) => get())).toMatchObject(ended);
      const steps = [...member.wire.matchAll(/step-(\d+)"/g)].map(([, step]) => Number(step));
      expect(Math.max(...steps)).toBeGreaterThan(10 * index);
      expect(Math.max(...steps)).toBeLessThan(10 * index + 5);
    }
    expect(far.errors).toEqual([]);
  },
);
