import { expect, test } from 'vitest';
import { rateLimit } from '../../src/flow/index.js';
import { startClient, startServer, until } from '../socket/support.js';

test("a socket client's event over the limit is refused with a retry time, and the connection stays open", async () => {
  const far = await startServer();
  far.rail.use('up.limited', rateLimit({ limit: 2, window: 3_600_000, key: ({ meta }) => meta.peer.user.id }));
  const [ann, bob] = [await startClient(far.port), await startClient(far.port, { auth: 'bob' })];

  for (const number of [1, 2, 3]) ann.rail.emit('up.limited', number);
  ann.rail.emit('up.free', 4);
  const refusal = { code: 'RATE_LIMITED', event: 'up.limited' };
  await until(() => ann.errors).toMatchObject([refusal]);
  expect(ann.errors[0].retryAfter).toSatisfy((wait) => wait > 0 && wait <= 3_600_000);
  await expect(ann.rail.request('up.limited', 5)).rejects.toMatchObject(refusal);

  bob.rail.emit('up.limited', 6);
  await until(() => far.up).toEqual([1, 2, 4, 6]);
  expect([ann.closes, bob.errors, far.errors]).toEqual([[], [], []]);
});
