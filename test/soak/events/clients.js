/** A listening client, and the checks on what it received. */
import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';
import { startProxy } from '../../support/proxy.js';

/** Each new connection goes to the server that `pickPort` names, as behind a balancer with no sticky sessions. */
export async function startClient(id, pickPort) {
  const proxy = Object.defineProperty(await startProxy(), 'targetPort', { get: pickPort });
  const rail = new Rail({ history: 0 });
  const client = { proxy, stamps: [], times: [], gaps: 0, resumes: 0, disordered: 0 };
  const versions = new Map();
  rail.on('db.orders.*', ({ record }) => {
    client.stamps.push(record.stamp);
    client.times.push(performance.now());
    if (record.version !== (versions.get(record.id) ?? 0) + 1) client.disordered++;
    versions.set(record.id, record.version);
  });
  rail.on('rail.socket.gap', () => client.gaps++);
  rail.on('rail.socket.open', ({ resumed }) => (client.resumes += resumed));

  const reconnect = { minDelay: 20, maxDelay: 500 };
  rail.attach(socketClient({ url: `ws://127.0.0.1:${proxy.port}`, auth: id, receive: 'db.orders.*', reconnect }));
  await rail.waitFor('rail.socket.open', 60_000);
  return Object.assign(client, { close: () => rail.close().then(() => proxy.close()) });
}

/** Counts over all clients; each must be 0. */
export function faultsOf(clients, committedAt) {
  const sum = (count) => clients.reduce((total, client) => total + count(client), 0);
  const [first] = clients;
  return {
    lost: sum(({ stamps }) => committedAt.size - new Set(stamps.filter((stamp) => committedAt.has(stamp))).size),
    repeated: sum(({ stamps }) => stamps.length - new Set(stamps).size),
    uncommitted: sum(({ stamps }) => stamps.filter((stamp) => !committedAt.has(stamp)).length),
    outOfRowOrder: sum(({ disordered }) => disordered),
    unlikeOtherClients: sum(({ stamps }) => stamps.filter((stamp, at) => stamp !== first.stamps[at]).length),
    gaps: sum(({ gaps }) => gaps),
  };
}

/** Milliseconds from sending COMMIT to a client's listener, outages included. */
export function delaysOf(clients, committedAt) {
  const all = clients.flatMap(({ stamps, times }) => stamps.map((stamp, at) => times[at] - committedAt.get(stamp)));
  const sorted = Float64Array.from(all).sort();
  const at = (share) => Math.round(sorted[Math.floor((sorted.length - 1) * share)]);
  return { median: at(0.5), p99: at(0.99), max: at(1) };
}
