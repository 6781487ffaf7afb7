import { expect, onTestFinished } from 'vitest';
import { Rail } from '../../src/index.js';
import { liveList } from '../../src/live/index.js';
import { liveLists } from '../../src/live/server/index.js';
import { socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server/index.js';
import { startProxy } from '../support/proxy.js';

export const until = (read) => expect.poll(read, { timeout: 40_000, interval: 5 });

/** A promise, and the function that resolves it. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

export const range = (length) => Array.from({ length }, (_, index) => index);

export const byParam = (_, { id }) => ({ id });

export const byTenant = ({ user }) => ({ tenant: user.tenant });

/** Serves `lists` from `source`. Credentials are the tenant. */
export async function serve(source, lists, { socket, ...options } = {}) {
  const rail = new Rail({ history: 0 });
  const errors = [];
  rail.on('rail.error', ({ cause }) => void errors.push(cause));
  onTestFinished(() => rail.close());
  const server = socketServer({ port: 0, authenticate: (tenant) => tenant && { id: 1, tenant }, ...socket });
  const defined = Object.entries(lists).map(([name, list]) => [
    name,
    { from: source, ...(!list.query && { where: byTenant }), ...list },
  ]);
  const live = liveLists(server, Object.fromEntries(defined), options);
  await rail.attach(source).attach(server).attach(live).ready();
  return { rail, server, live, errors, source, port: server.port };
}

/** A client behind a proxy of its own, with the text of all that it was sent. */
export async function connect({ port }, auth = 'a') {
  const proxy = await startProxy(port);
  const rail = new Rail({ history: 0 });
  rail.on('rail.error', () => {});
  onTestFinished(() => rail.close().then(() => proxy.close()));
  const client = socketClient({ url: `ws://127.0.0.1:${proxy.port}`, auth, reconnect: { minDelay: 2, maxDelay: 20 } });
  const tab = {
    rail,
    client,
    proxy,
    wire: '',
    /** An open list, with each state that it has had. */
    open(name = 'orders', params = undefined, options = undefined) {
      const list = liveList(client, name, params, options);
      const states = [];
      const stop = list.subscribe((state) => void states.push(state));
      const rows = () => list.synced().then(() => list.get().rows);
      return {
        ...list,
        states,
        stop,
        rows,
        ids: async () => (await rows()).map(({ id }) => id),
        status: () => list.get().status,
        code: () => list.get().error?.code,
      };
    },
    async goOffline() {
      proxy.refusing = true;
      proxy.cut();
      await until(() => client.state).toBe('connecting');
    },
    goOnline: () => void (proxy.refusing = false),
  };
  proxy.onData = (direction, chunk) => direction === 'down' && (tab.wire += chunk);
  await rail.attach(client).ready();
  return tab;
}
