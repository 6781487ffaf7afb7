import { expect, test } from 'vitest';
import { judgeFrame, judgeList, judgeTogether, noFaults, stateJudge } from './judge.js';
import { soak } from './soak.js';

test('every list equals the database through cuts, kills, a truncate and a migration', async () => {
  const { faults, ...run } = await soak({ seed: 13, transactions: 2400, kills: 3, clients: 24 });
  expect(faults).toEqual(noFaults());
  expect(run).toMatchObject({ kills: 3, truncates: 1, migrations: 1 });
  expect(run.committed).toBeGreaterThan(1200);
  expect(run.judged).toBeGreaterThan(150);
  expect(run.states).toBeGreaterThan(500);
  expect(run.together).toBeGreaterThan(300);
});

test('the soak would notice each kind of fault', async () => {
  const faults = noFaults();
  judgeFrame(faults, 'tenant-1', '["tenant-1","tenant-2","undone"]');
  const judge = stateJudge(faults, false);
  const row = (id, version, balance) => ({ id, version, balance });
  judge({ rows: [row(0, 2, 5), row(1, 2, -5)] });
  judge({ rows: [row(0, 3, 6), row(1, 1, -5)] });
  const list = { synced() {}, get: () => ({ rows: [] }) };
  await judgeList(faults, { query: () => ({ rows: [row(0, 1, 0)] }) }, { name: 'all', list });
  const live = (name, rows) => ({ name, list: { get: () => ({ status: 'live', rows }) } });
  judgeTogether(faults, [live('all', [row(0, 2, 5)]), live('richest', [row(0, 1, 4)])]);
  expect(faults).toEqual({
    ...noFaults(),
    foreignValues: 1,
    rolledBack: 1,
    halfTransfers: 2,
    backInTime: 1,
    unlikeDatabase: 1,
    tornLists: 1,
  });
});
