import { expect, test } from 'vitest';
import { faultsOf } from './clients.js';
import { soak } from './soak.js';

const NONE = { lost: 0, repeated: 0, uncommitted: 0, outOfRowOrder: 0, unlikeOtherClients: 0, gaps: 0 };

test('50 clients get every committed change once and in order, while servers are killed and connections cut', async () => {
  const { faults, ...run } = await soak({ seed: 7, transactions: 3000, kills: 3 });
  expect(faults).toEqual(NONE);
  expect(run.kills).toBe(3);
  expect(run.committed).toBeGreaterThan(4000);
  expect(run.rolledBack).toBeGreaterThan(500);
  expect(run.resumes).toBeGreaterThan(50);
});

test('the soak would notice a loss, a repeat and a rolled-back change', () => {
  const clients = [
    [1, 2, 3],
    [1, 1, 9],
  ].map((stamps) => ({ stamps, gaps: 0, disordered: 0 }));
  const committedAt = new Map([1, 2, 3].map((stamp) => [stamp, 0]));
  expect(faultsOf(clients, committedAt)).toEqual({
    ...NONE,
    lost: 2,
    repeated: 1,
    uncommitted: 1,
    unlikeOtherClients: 2,
  });
});
