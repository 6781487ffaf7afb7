import { connect, createServer } from 'node:net';
import { listen } from './machine.js';

/**
 * A real TCP proxy in front of a loopback port, for network faults.
 * `up` is towards the server and `down` towards the client.
 */
export async function startProxy(targetPort) {
  const links = new Set();
  const server = createServer({ noDelay: true }, (client) => {
    if (proxy.refusing) return client.destroy();
    const target = connect({ port: proxy.targetPort, host: '127.0.0.1', noDelay: true });
    const link = { up: true, down: true, client, target };
    links.add(link);
    proxy.connections++;
    for (const [from, to, direction] of [
      [client, target, 'up'],
      [target, client, 'down'],
    ]) {
      from.on('data', (chunk) => {
        if (link[direction] && !to.write(chunk)) from.pause();
        proxy.onData?.(direction, chunk);
      });
      to.on('drain', () => from.resume());
      from.on('error', () => {});
      from.on('close', () => {
        if (link[direction]) to.destroySoon();
        if (to.destroyed) links.delete(link);
      });
    }
  });
  const proxy = {
    port: await listen(server),
    targetPort,
    connections: 0,
    /** While true, new connections are dropped. */
    refusing: false,
    /** Called with each chunk, after it is forwarded. */
    onData: undefined,
    /** Destroys the open connections, and returns how many there were. */
    cut() {
      const count = links.size;
      for (const { client, target } of links) [client, target].forEach((socket) => socket.destroy());
      links.clear();
      return count;
    },
    /** The open connections lose whatever is sent in these directions from now on, and stay open. */
    swallow(directions = ['up', 'down']) {
      for (const link of links) for (const direction of directions) link[direction] = false;
    },
    /** Accepts connections on the same port again, after `close`. */
    reopen: () => new Promise((resolve) => server.listen(proxy.port, '127.0.0.1', resolve)),
    close() {
      proxy.cut();
      return new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}
