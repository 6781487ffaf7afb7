/** Sends 0 to 49 from the built client to the built server, faster than it reads, and prints the sums that come back. */
import * as crypto from 'node:crypto';
import { Rail } from 'rail-bus';
import { stonyxClient } from 'rail-bus/stonyx';
import { stonyxServer } from 'rail-bus/stonyx/server';

async function roundTrip(encryption) {
  const [home, away] = [new Rail(), new Rail()];
  const shared = { authKey: 'a key for tests', encryption };
  const names = ['add', 'sum'];
  // Deadlines longer than the test's own, so that a timer left behind fails it.
  const limits = { authTime: 600_000, replyTime: 600_000 };
  const server = stonyxServer({ ...shared, port: 0, accept: names, limits: { ...limits, messageRate: 40 } });
  let sum = 0;
  home.on('add', (value) => (sum += value));
  home.handle('sum', () => sum);
  await home.attach(server).ready();

  const old = globalThis.crypto ? {} : { crypto };
  away.attach(stonyxClient({ ...shared, ...old, url: `ws://127.0.0.1:${server.port}`, send: names, limits }));
  for (let value = 0; value < 50; value++) away.emit('add', value);
  const reply = await away.request('sum', {}, { timeout: 60_000 });
  await away.close();
  await home.close();
  return reply;
}

console.log(JSON.stringify({ plain: await roundTrip(false), encrypted: await roundTrip(true) }));
